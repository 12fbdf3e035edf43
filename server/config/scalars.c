/* The readers of settings that have a single value. types.h gives their contract. */
#include <strings.h>

#include "server/config/types.h"
#include "shm/segment/segment.h"
#include "shm/text/units.h"
#include "shm/text/words.h"

static bool is_one_of(const char *text, const char *const *words)
{
    while (*words && strcasecmp(text, *words) != 0)
        words++;
    return *words != NULL;
}

static bool says_no(const char *text)
{
    return is_one_of(text, (const char *const[]){"off", "no", "false", "none", "disabled", NULL});
}

static bool says_yes(const char *text)
{
    return is_one_of(text, (const char *const[]){"on", "yes", "true", "enabled", NULL});
}

bool means_none(const struct type *type, const char *text)
{
    if (!type->none)
        return false;
    return strcmp(type->none, "off") == 0 ? says_no(text) : strcasecmp(text, type->none) == 0;
}

const char *read_name(const struct value_context *context, char *text, void *value)
{
    *(const char **)value = text;
    return instance_name_is_valid(text) ? NULL
                                        : "a name has up to 64 letters, digits, '-', '_' and '.'";
}

const char *read_text(const struct value_context *context, char *text, void *value)
{
    *(const char **)value = means_none(context->type, text) ? NULL : text;
    return NULL;
}

const char *read_path(const struct value_context *context, char *text, void *value)
{
    if (says_yes(text))
        return arena_printf(context->arena, "it takes a path, or %s", context->type->none);
    bool relative = text[0] != '/' && strcmp(text, "-") != 0;
    *(const char **)value =
        means_none(context->type, text)
            ? NULL
            : arena_printf(context->arena, "%s%s", relative ? context->folder : "", text);
    return NULL;
}

const char *read_bool(const struct value_context *context, char *text, void *value)
{
    bool yes = *(bool *)value = says_yes(text) || strcmp(text, "1") == 0;
    return yes || says_no(text) || strcmp(text, "0") == 0 ? NULL : "it takes yes or no";
}

const char *read_prefix(const struct value_context *context, char *text, void *value)
{
    *(const char **)value = text;
    if (text[0] != '/' || strpbrk(text, "?# *"))
        return "it takes the start of a path, such as /api";
    for (size_t length = strlen(text); length > 0 && text[length - 1] == '/';)
        text[--length] = '\0';
    return NULL;
}

static const char *percent_decoded(struct arena *arena, struct span text)
{
    char *decoded = arena_allocate(arena, text.length + 1);
    for (char *end = decoded; text.length > 0;)
        *end++ = url_next_decoded(&text);
    return decoded;
}

const char *read_parent(const struct value_context *context, char *text, void *value)
{
    struct parent *parent = value;
    *parent = (struct parent){0};
    if (means_none(context->type, text))
        return NULL;
    struct span rest = span_from(text);
    bool secure = span_skip(&rest, SPAN("https://"));
    span_skip(&rest, SPAN("http://"));
    const char *at = strrchr(text, '@');
    if (at) {
        parent->credentials =
            percent_decoded(context->arena, span_first(rest, (size_t)(at - rest.data)));
        rest = span_from(at + 1);
    }
    parent->url = (struct url){.secure = secure, .path = SPAN("")};
    bool is_valid =
        !authority_parse(span_cut(&rest, '/'), &parent->url.authority) && rest.length == 0;
    return is_valid ? NULL
                    : "it takes a proxy such as http://proxy.example:3128 or "
                      "http://user:password@proxy.example:3128";
}

const char *read_redis(const struct value_context *context, char *text, void *value)
{
    enum {
        USUAL_PORT = 6379
    };
    struct redis_address *redis = value;
    *redis = (struct redis_address){0};
    if (means_none(context->type, text))
        return NULL;
    redis->host = redis->shown = text;
    if (text[0] == '/')
        return NULL;
    struct span rest = span_from(text);
    redis->is_secure = span_skip(&rest, SPAN("rediss://")) || span_skip(&rest, SPAN("valkeys://"));
    if (!span_skip(&rest, SPAN("redis://")))
        span_skip(&rest, SPAN("valkey://"));
    const char *at = strrchr(text, '@');
    if (at) {
        /* A lone word before the '@' is a password, as it is for redis-cli. */
        struct span login = span_first(rest, (size_t)(at - rest.data));
        struct span user = span_contains(login, ':') ? span_cut(&login, ':') : SPAN("");
        redis->user = user.length > 0 ? percent_decoded(context->arena, user) : NULL;
        redis->password = percent_decoded(context->arena, login);
        rest = span_from(at + 1);
    }
    redis->shown = rest.data;
    struct authority authority;
    uint64_t database = 0;
    if (authority_parse(span_cut(&rest, '/'), &authority) ||
        (rest.length > 0 && (!span_to_number(rest, &database) || database > UINT16_MAX)))
        return "it takes a server such as 127.0.0.1:6379 or "
               "redis://user:password@redis.example:6379/0, "
               "or the path of a socket";
    char *host = arena_allocate(context->arena, HOST_LENGTH_MAX + 1);
    authority_host_text(&authority, host);
    redis->host = host;
    redis->port = authority.port ? authority.port : USUAL_PORT;
    redis->database = (uint32_t)database;
    return NULL;
}

/* Compares two words, ignoring case and treating '-' and '_' as the same. */
static bool same_word(const char *a, const char *b)
{
    for (; *a && *b; a++, b++)
        if (ascii_lower(*a) != ascii_lower(*b) && !(strchr("-_", *a) && strchr("-_", *b)))
            return false;
    return *a == *b;
}

/* A choice of "yes" or "no" may be written in any way that a setting with only those two takes. */
static bool is_same_answer(const char *text, const char *choice)
{
    return (says_no(choice) && (says_no(text) || strcmp(text, "0") == 0)) ||
           (says_yes(choice) && (says_yes(text) || strcmp(text, "1") == 0));
}

const char *read_choice(const struct value_context *context, char *text, void *value)
{
    const char *const *choices = context->type->choices;
    struct suggestion suggestion = {.typed = text};
    const char *all = "";
    for (uint32_t i = 0; choices[i]; i++) {
        if (same_word(text, choices[i]) || is_same_answer(text, choices[i])) {
            *(uint32_t *)value = i;
            return NULL;
        }
        suggestion_consider(&suggestion, choices[i]);
        const char *separator = i == 0 ? "" : choices[i + 1] ? ", " : " or ";
        all = arena_printf(context->arena, "%s%s%s", all, separator, choices[i]);
    }
    if (!suggestion.best)
        return arena_printf(context->arena, "it takes %s", all);
    return arena_printf(context->arena, "it takes %s; did you mean \"%s\"?", all, suggestion.best);
}

struct number_form {
    bool (*parse)(const char *text, uint64_t *number);
    struct figure (*format)(uint64_t number);
    const char *description;
};

static const char *read_number(const struct value_context *context, const char *text,
                               struct number_form form, uint64_t *number)
{
    const struct type *type = context->type;
    *number = type->none_value;
    if (means_none(type, text))
        return NULL;
    if (!form.parse(text, number))
        return arena_printf(context->arena, "it takes %s%s%s", form.description,
                            type->none ? ", or " : "", type->none ? type->none : "");
    if (*number < type->least)
        return arena_printf(context->arena, "the least is %s", form.format(type->least).text);
    if (*number > type->most)
        return arena_printf(context->arena, "the most is %s", form.format(type->most).text);
    return NULL;
}

const char *read_count(const struct value_context *context, char *text, void *value)
{
    uint64_t count;
    struct number_form form = {
        .parse = parse_count, .format = format_count, .description = "a whole number"};
    const char *error = read_number(context, text, form, &count);
    *(uint32_t *)value = (uint32_t)count;
    return error;
}

const char *read_size(const struct value_context *context, char *text, void *value)
{
    struct number_form form = {.parse = parse_size,
                               .format = format_size,
                               .description = "a size such as 512K, 256M or 1.5G"};
    return read_number(context, text, form, value);
}

const char *read_duration(const struct value_context *context, char *text, void *value)
{
    struct number_form form = {.parse = parse_duration,
                               .format = format_duration,
                               .description = "a time such as 500ms, 30s, 5m, 2h or 90d"};
    return read_number(context, text, form, value);
}

const char *read_share(const struct value_context *context, char *text, void *value)
{
    uint64_t share = context->type->none_value;
    if (!means_none(context->type, text) && (!parse_share(text, &share) || share > SHARE_WHOLE))
        return arena_printf(context->arena, "it takes a share from 0%% to 100%%, or %s",
                            context->type->none);
    *(uint32_t *)value = (uint32_t)share;
    return NULL;
}
