/* The commands that only pass a request to the server and print its answer. */
#include <stdlib.h>

#include "shm/text/units.h"
#include "tui/commands/commands.h"
#include "tui/remote.h"
#include "tui/save/save.h"

static void print_settings(const json_t *settings)
{
    size_t width = 0;
    size_t index;
    const json_t *setting;
    json_array_foreach (settings, index, setting) {
        size_t length = strlen(json_text_at(setting, "key"));
        width = length > width ? length : width;
    }
    json_array_foreach (settings, index, setting)
        printf("%-*s  %-7s  %s%s\n", (int)width, json_text_at(setting, "key"),
               json_text_at(setting, "change"), json_text_at(setting, "value"),
               json_object_get(setting, "in_file") ? "  (not saved)" : "");
}

int run_get(struct instance *instance, const struct arguments *arguments)
{
    const char *key = arguments->word_count > 1 ? arguments->words[1] : NULL;
    json_t *answer = remote_ask(instance, (const char *[]){"get", key, NULL}, TIMEOUT_SECONDS);
    if (!answer)
        return fail("%s", instance->problem);
    json_t *settings = json_object_get(answer, "settings");
    if (arguments->given & WITH(JSON))
        json_print(json_incref(key ? json_array_get(settings, 0) : settings));
    else if (key)
        puts(json_text_at(json_array_get(settings, 0), "value"));
    else
        print_settings(settings);
    json_decref(answer);
    return EXIT_SUCCESS;
}

int run_set(struct instance *instance, const struct arguments *arguments)
{
    const char *words[] = {"set", arguments->words[1], arguments->words[2], NULL};
    json_t *answer = remote_ask(instance, words, TIMEOUT_SECONDS);
    if (!answer)
        return fail("%s", instance->problem);
    const json_t *setting = json_array_get(json_object_get(answer, "settings"), 0);
    printf("%s = %s%s\n", json_text_at(setting, "key"), json_text_at(setting, "value"),
           json_object_get(setting, "in_file")
               ? ", until the next reload or restart; \"cachectl save\" keeps it"
               : ", as configured");
    json_decref(answer);
    return EXIT_SUCCESS;
}

int run_save(struct instance *instance, const struct arguments *arguments)
{
    json_t *saved = save_settings(instance, TIMEOUT_SECONDS);
    if (!saved)
        return fail("%s", instance->problem);
    size_t index;
    const json_t *setting;
    json_array_foreach (json_object_get(saved, "settings"), index, setting)
        printf("saved %s.%s = %s in %s%s\n", json_text_at(setting, "section"),
               json_text_at(setting, "key"), json_text_at(setting, "value"),
               json_text_at(saved, "path"),
               json_is_true(json_object_get(setting, "is_override"))
                   ? ", but the server's -o option overrides it at a reload"
                   : "");
    if (index == 0)
        puts(
            "nothing to save: no setting has been changed with \"cachectl set\" or in the console");
    json_decref(saved);
    return EXIT_SUCCESS;
}

int run_refresh(struct instance *instance, const struct arguments *arguments)
{
    json_t *answer =
        remote_ask(instance, (const char *[]){"refresh", arguments->words[1], NULL}, 0);
    if (!answer)
        return fail("%s", instance->problem);
    printf("refreshed; the origin answered %s\n",
           format_count(json_count_at(answer, "status")).text);
    json_decref(answer);
    return EXIT_SUCCESS;
}

static int print_answer(struct instance *instance, const char *const *words, const char *key)
{
    json_t *answer = remote_ask(instance, words, TIMEOUT_SECONDS);
    if (!answer)
        return fail("%s", instance->problem);
    fputs(json_text_at(answer, key), stdout);
    json_decref(answer);
    return EXIT_SUCCESS;
}

int run_ca(struct instance *instance, const struct arguments *arguments)
{
    return print_answer(instance, (const char *[]){"ca", NULL}, "certificate");
}

int run_setup(struct instance *instance, const struct arguments *arguments)
{
    return print_answer(
        instance,
        (const char *[]){"setup", arguments->word_count > 1 ? arguments->words[1] : NULL, NULL},
        "text");
}

int run_reload(struct instance *instance, const struct arguments *arguments)
{
    json_t *answer = remote_ask(instance, (const char *[]){"reload", NULL}, TIMEOUT_SECONDS);
    if (!answer)
        return fail("%s", instance->problem);
    const char *remark = json_text_at(answer, "remark");
    printf("%sreloaded%s%s\n", json_text_at(answer, "files"), *remark ? ", but " : "", remark);
    json_decref(answer);
    return EXIT_SUCCESS;
}
