#include <stdlib.h>
#include <string.h>

#include "shm/text/units.h"
#include "tui/commands/commands.h"
#include "tui/remote.h"

static struct figure seconds_at(const json_t *object, const char *key)
{
    return format_duration(json_count_at(object, key) * 1000);
}

static void print_standing(const json_t *variant)
{
    if (json_is_integer(json_object_get(variant, "position")))
        printf("  position   %s in the %s stack, after %s; idle for %s\n",
               format_count(json_count_at(variant, "position")).text, json_text_at(variant, "tier"),
               format_counted(json_count_at(variant, "hits"), "hit").text,
               seconds_at(variant, "idle_seconds").text);
    else
        puts("  position   none yet: it is still arriving");
    bool leased = json_is_integer(json_object_get(variant, "lease_seconds"));
    printf("  freshness  %s: %s old, %s %s\n",
           json_is_true(json_object_get(variant, "fresh")) ? "fresh" : "stale",
           seconds_at(variant, "age_seconds").text,
           leased ? "and leased for another" : "with a lifetime of",
           seconds_at(variant, leased ? "lease_seconds" : "lifetime_seconds").text);
}

static void print_variant(const json_t *variant)
{
    const json_t *part = json_object_get(variant, "part");
    putchar('\n');
    print_standing(variant);
    printf("  reply      status %s, %s", format_count(json_count_at(variant, "status")).text,
           format_counted(json_count_at(variant, "size"), "byte").text);
    if (json_is_object(part))
        printf(" from offset %s of %s", format_count(json_count_at(part, "offset")).text,
               format_count(json_count_at(part, "total")).text);
    if (json_count_at(variant, "missing_bytes") > 0)
        printf(", of which %s are not stored",
               format_count(json_count_at(variant, "missing_bytes")).text);
    putchar('\n');
    if (*json_text_at(variant, "site"))
        printf("  site       %s\n", json_text_at(variant, "site"));
    const char *name;
    const json_t *value;
    json_object_foreach (json_object_get(variant, "varies_on"), name, value)
        printf("  variant    %s: %s\n", name,
               json_is_null(value) ? "(absent)" : json_string_value(value));
    size_t index;
    json_array_foreach (json_object_get(variant, "fields"), index, value)
        printf("  %-10s %s: %s\n", index ? "" : "fields",
               json_string_value(json_array_get(value, 0)),
               json_string_value(json_array_get(value, 1)));
}

static bool is_unexplained_https(const json_t *answer)
{
    return strncmp(json_text_at(answer, "url"), "https://", strlen("https://")) == 0 &&
           !*json_text_at(answer, "blocked") && !json_object_get(answer, "reason");
}

static const char *extent_stored(const json_t *variants)
{
    size_t index;
    const json_t *variant;
    json_array_foreach (variants, index, variant)
        if (!json_is_object(json_object_get(variant, "part")) &&
            json_count_at(variant, "missing_bytes") == 0)
            return "stored";
    return json_array_size(variants) ? "stored in part" : "not stored";
}

int run_show(struct instance *instance, const struct arguments *arguments)
{
    const char *words[] = {"show", arguments->words[1], NULL};
    json_t *answer = remote_ask(instance, words, TIMEOUT_SECONDS);
    if (!answer)
        return fail("%s", instance->problem);
    if (arguments->given & WITH(JSON))
        return json_print(answer);
    const json_t *variants = json_object_get(answer, "variants");
    printf("%s is %s\n", json_text_at(answer, "url"), extent_stored(variants));
    if (*json_text_at(answer, "blocked"))
        printf("Requests for it are blocked. %s.\n", json_text_at(answer, "blocked"));
    else if (json_object_get(answer, "reason"))
        printf("A reply %s ago was not stored (%s): %s.\n",
               seconds_at(answer, "refused_seconds_ago").text, json_text_at(answer, "reason"),
               json_text_at(answer, "explanation"));
    else if (json_array_size(variants) == 0)
        puts("It has not been asked for lately, or has been evicted or purged since.");
    if (*json_text_at(answer, "hint"))
        puts(json_text_at(answer, "hint"));
    else if (json_array_size(variants) == 0 && is_unexplained_https(answer))
        puts("HTTPS passes unread in a tunnel, unless its host is in [inspect] hosts.");
    for (size_t i = 0; i < json_array_size(variants); i++)
        print_variant(json_array_get(variants, i));
    json_decref(answer);
    return EXIT_SUCCESS;
}
