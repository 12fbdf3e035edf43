/* The commands that only pass a request to the server and print its answer. */
#include <stdlib.h>

#include "shm/text/units.h"
#include "tui/commands/commands.h"
#include "tui/remote.h"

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
        printf("%-*s  %-7s  %s\n", (int)width, json_text_at(setting, "key"),
               json_text_at(setting, "change"), json_text_at(setting, "value"));
}

int run_get(struct instance *instance, const struct arguments *arguments)
{
    const char *key = arguments->word_count > 1 ? arguments->words[1] : NULL;
    json_t *answer = remote_ask(instance, (const char *[]){"get", key, NULL}, PATIENCE_SECONDS);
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
    json_t *answer = remote_ask(instance, words, PATIENCE_SECONDS);
    if (!answer)
        return fail("%s", instance->problem);
    const json_t *setting = json_array_get(json_object_get(answer, "settings"), 0);
    printf("%s = %s, until the next reload or restart\n", json_text_at(setting, "key"),
           json_text_at(setting, "value"));
    json_decref(answer);
    return EXIT_SUCCESS;
}

int run_purge(struct instance *instance, const struct arguments *arguments)
{
    const char *words[] = {"purge", "url", arguments->words[1], NULL};
    size_t targets = arguments->word_count - 1;
    for (enum option_id id = OPTION_PREFIX; id <= OPTION_ALL; id++) {
        if (arguments->values[id]) {
            words[1] = option_name(id);
            words[2] = arguments->values[id];
            targets++;
        }
    }
    if (targets != 1)
        return misuse("purge takes one of: a URL, --prefix, --host, --tag, --registry, --all");
    json_t *answer = remote_ask(instance, words, 0);
    if (!answer)
        return fail("%s", instance->problem);
    if (arguments->given & WITH(JSON))
        return json_print(answer);
    uint64_t purged = json_count_at(answer, "purged");
    printf("purged %s object%s%s\n", format_count(purged).text, purged == 1 ? "" : "s",
           json_is_true(json_object_get(answer, "passed_on"))
               ? " here; the other nodes are being told"
               : "");
    json_decref(answer);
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
    json_t *answer = remote_ask(instance, words, PATIENCE_SECONDS);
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
    json_t *answer = remote_ask(instance, (const char *[]){"reload", NULL}, PATIENCE_SECONDS);
    if (!answer)
        return fail("%s", instance->problem);
    const char *remark = json_text_at(answer, "remark");
    printf("%sreloaded%s%s\n", json_text_at(answer, "files"), *remark ? ", but " : "", remark);
    json_decref(answer);
    return EXIT_SUCCESS;
}
