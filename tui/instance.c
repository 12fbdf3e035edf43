#include "tui/instance.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <ini.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>

#include "shm/text/config_path.h"
#include "shm/text/lines.h"
#include "shm/text/logins.h"
#include "shm/text/words.h"

int fail(const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    message_hide_logins(text);
    char *printable = text_printable(text, strlen(text), false);
    fprintf(stderr, "cachectl: %s\n", printable);
    free(printable);
    return EXIT_FAILURE;
}

bool instance_fail(struct instance *instance, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(instance->problem, sizeof instance->problem, format, arguments);
    va_end(arguments);
    return false;
}

static bool set_name(struct instance *instance, const char *name)
{
    if (!instance_name_is_valid(name))
        return instance_fail(instance,
                             "\"%.80s\" is not a name: that has up to 64 letters, digits, "
                             "'-', '_' and '.'",
                             excerpt_of(name).text);
    snprintf(instance->name, sizeof instance->name, "%s", name);
    return true;
}

static int on_pair(void *context, const char *section, const char *key, const char *value)
{
    char text[2 * INSTANCE_NAME_MAX];
    snprintf(text, sizeof text, "%s", key);
    if (strcasecmp(text_unquote(text), "name") != 0)
        return true;
    snprintf(text, sizeof text, "%s", value);
    return set_name(context, text_unquote(text));
}

/* The rest of the file is the server's business: a fault there must not lock the operator out. */
static bool read_name(struct instance *instance, const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return instance_fail(instance, "%s: %s", path, strerror(errno));
    struct lines lines;
    lines_open(&lines, fd);
    bool in_server = false;
    while (lines_next(&lines)) {
        char *line = text_uncomment(lines.line);
        if (*line == '[') {
            line[strcspn(line, "]")] = '\0';
            in_server = strcasecmp(text_trim(line + 1), "server") == 0;
        } else if (in_server) {
            ini_parse_string(line, on_pair, instance);
        }
    }
    if (lines.error)
        instance_fail(instance, "%s: %s", path, lines.error);
    lines_close(&lines);
    close(fd);
    return instance->problem[0] == '\0';
}

bool instance_identify(struct instance *instance, const char *path, const char *name)
{
    *instance = (struct instance){"default", path ? path : default_config_path()};
    if (name)
        return set_name(instance, name);
    return !instance->path || read_name(instance, instance->path);
}

bool instance_fail_stopped(struct instance *instance)
{
    return instance_fail(instance,
                         "the server \"%s\" is not running; start cachectld, or name "
                         "another instance with -c or -n",
                         instance->name);
}

static bool fail_to_open(struct instance *instance, int error)
{
    char path[INSTANCE_PATH_SIZE];
    struct stat status;
    instance_path(path, instance->name, "");
    instance->forbidden = error == EACCES;
    if (error == ENOENT)
        return instance_fail_stopped(instance);
    if (error != EACCES || stat(path, &status) < 0)
        return instance_fail(instance, "%s: %s", path, strerror(error));
    const struct group *group = status.st_mode & S_IRGRP ? getgrgid(status.st_gid) : NULL;
    if (group)
        return instance_fail(instance,
                             "you may not watch \"%1$s\"; join the group %2$s (sudo "
                             "usermod -aG %2$s $USER), and log in again",
                             instance->name, group->gr_name);
    return instance_fail(instance,
                         "you may not watch \"%s\"; use sudo, or set [server] group to a "
                         "group that you are in",
                         instance->name);
}

static void attach_disk(struct instance *instance)
{
    char name[INSTANCE_PATH_SIZE];
    disk_index_name(name, instance->name);
    int fd = segment_open(name, O_RDONLY);
    instance->has_disk = fd >= 0 && !segment_map(&instance->disk, fd, SEGMENT_WATCH);
    if (instance->has_disk && segment_foreign_parts(&instance->disk)) {
        segment_unmap(&instance->disk);
        instance->has_disk = false;
    }
    instance->disk.memory = &instance->segment;
    if (fd >= 0 && !instance->has_disk)
        close(fd);
}

#define USE_ONE_VERSION                                                                            \
    "use the server's version of cachectl, or restart the server with this version"

bool instance_attach(struct instance *instance, enum segment_access access)
{
    int fd = segment_open(instance->name, O_RDONLY);
    instance->runs_unreadable = false;
    if (fd < 0)
        return fail_to_open(instance, errno);
    const char *fault = segment_map(&instance->segment, fd, access);
    if (fault) {
        instance->runs_unreadable = segment_is_owned(fd);
        close(fd);
        return instance_fail(
            instance, "the segment of \"%s\" cannot be read: %s; %s", instance->name, fault,
            instance->runs_unreadable ? USE_ONE_VERSION ", which empties the memory cache"
                                      : "a restart of the server replaces it");
    }
    instance->attached = true;
    attach_disk(instance);
    if (access == SEGMENT_COPY)
        segment_reset_parts(&instance->segment, segment_foreign_parts(&instance->segment));
    return instance_check_layout(instance);
}

bool instance_check_layout(struct instance *instance)
{
    part_set foreign = segment_foreign_parts(&instance->segment);
    if (!foreign)
        return true;
    instance->runs_unreadable = segment_is_owned(instance->segment.fd);
    instance_detach(instance);
    return instance_fail(
        instance,
        "the segment of \"%s\" cannot be read: %s has another layout version; " USE_ONE_VERSION
        ", which keeps the stored objects",
        instance->name, segment_part_name((unsigned)__builtin_ctz(foreign)));
}

void instance_detach(struct instance *instance)
{
    if (!instance->attached)
        return;
    segment_unmap(&instance->segment);
    close(instance->segment.fd);
    if (instance->has_disk) {
        segment_unmap(&instance->disk);
        close(instance->disk.fd);
    }
    instance->attached = instance->has_disk = false;
}

bool instance_is_running(const struct instance *instance)
{
    return instance->segment.header->daemon.pid != 0 && segment_is_owned(instance->segment.fd);
}

bool instance_was_replaced(const struct instance *instance)
{
    return !segment_has_name(instance->segment.fd, instance->name);
}

bool instance_attach_running(struct instance *instance)
{
    return instance_attach(instance, SEGMENT_WATCH) &&
           (instance_is_running(instance) || instance_fail_stopped(instance));
}
