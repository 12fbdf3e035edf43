#include "tui/save/save.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tui/remote.h"
#include "tui/save/edit.h"
#include "tui/save/file.h"

static bool is_same_file(const char *first, const char *second)
{
    struct stat a;
    struct stat b;
    return stat(first, &a) == 0 && stat(second, &b) == 0 && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

/* A server of another user must not be able to have root write wherever it says. */
static bool may_write(struct instance *instance, const char *path)
{
    char segment[INSTANCE_PATH_SIZE];
    struct stat status;
    instance_path(segment, instance->name, "");
    if (!*path)
        return instance_fail(instance, "the server was started without a configuration file; write "
                                       "a cachectl.conf, and start it with -c");
    bool is_trusted =
        lstat(segment, &status) == 0 && (status.st_uid == geteuid() || status.st_uid == 0);
    return is_trusted || (instance->path && is_same_file(instance->path, path)) ||
           instance_fail(instance,
                         "the server has read %1$s; to write to that, use: cachectl -c %1$s save",
                         path);
}

static const char *assign_all(struct text_file *file, const json_t *settings)
{
    size_t index;
    const json_t *setting;
    json_array_foreach (settings, index, setting) {
        struct assignment assignment = {json_text_at(setting, "section"),
                                        json_text_at(setting, "key"),
                                        json_text_at(setting, "value")};
        char *edited = config_text_assign(file->text, assignment);
        if (!edited)
            return "memory has run out";
        free(file->text);
        file->text = edited;
    }
    return NULL;
}

static bool write_settings(struct instance *instance, const char *path, const json_t *settings)
{
    struct text_file file;
    const char *fault = text_file_read(&file, path);
    fault = fault ? fault : assign_all(&file, settings);
    fault = fault ? fault : text_file_write(&file, path);
    free(file.text);
    return !fault ||
           instance_fail(instance, "cannot save to %s: %s%s", path, fault,
                         geteuid() != 0 && access(path, F_OK) == 0 && access(path, W_OK) < 0
                             ? "; use sudo"
                             : "");
}

static void tell_server(struct instance *instance, const json_t *setting, int timeout_seconds)
{
    char key[128];
    snprintf(key, sizeof key, "%s.%s", json_text_at(setting, "section"),
             json_text_at(setting, "key"));
    json_decref(remote_ask(instance,
                           (const char *[]){"saved", key, json_text_at(setting, "value"), NULL},
                           timeout_seconds));
}

json_t *save_settings(struct instance *instance, int timeout_seconds)
{
    json_t *unsaved = remote_ask(instance, (const char *[]){"unsaved", NULL}, timeout_seconds);
    const json_t *settings = json_object_get(unsaved, "settings");
    const char *path = json_text_at(unsaved, "path");
    if (json_array_size(settings) > 0 &&
        !(may_write(instance, path) && write_settings(instance, path, settings))) {
        json_decref(unsaved);
        return NULL;
    }
    for (size_t i = 0; i < json_array_size(settings); i++)
        tell_server(instance, json_array_get(settings, i), timeout_seconds);
    return unsaved;
}
