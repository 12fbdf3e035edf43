/* Builds the table of settings from settings.def, looks names up in it, and suggests
 * corrections. */
#include "server/config/settings.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "server/config/registries.h"
#include "shm/segment/segment.h"
#include "shm/text/logins.h"
#include "shm/text/words.h"

static const char *const bool_names[] = {"no", "yes", NULL};
static const char *const log_format_names[] = {"squid", "combined", "json", NULL};
static const char *const forwarded_names[] = {"auto",      "off",  "x-forwarded-for",
                                              "forwarded", "both", NULL};
static const char *const origin_http2_names[] = {"auto", "yes", "no", NULL};
static const char *const host_choice_names[] = {"auto", "client", "origin", NULL};
static const char *const finish_names[] = {"auto", "yes", "no", NULL};
static const char *const granting_names[] = {"off", "grant", NULL};
static const char *const consistency_names[] = {"http",       "poll", "ttl", "lease",
                                                "invalidate", "push", NULL};
static const char *const io_names[] = {"auto", "io_uring", "epoll", NULL};

#define SECTION(kind, naming) static const struct setting kind##_settings[] = {
#define SETTING(section, name, value_type, default_value, when, help_text)                         \
    {.key = #name,                                                                                 \
     .type = TYPE_##value_type,                                                                    \
     .default_text = (default_value),                                                              \
     .change = CHANGE_##when,                                                                      \
     .help = (help_text),                                                                          \
     .offset = offsetof(struct section##_config, name)},
#define END_SECTION(kind)                                                                          \
    {                                                                                              \
        0                                                                                          \
    }                                                                                              \
    }                                                                                              \
    ;                                                                                              \
    static_assert(sizeof kind##_settings / sizeof(struct setting) <= SECTION_KEYS_MAX, "raise "    \
                                                                                       "it");
#include "server/config/settings.def"
#undef SECTION
#undef SETTING
#undef END_SECTION

enum {
    SINGLE,
    NAMED
};

const struct section_kind section_kinds[] = {
#define SECTION(kind, naming)                                                                      \
    {.id = SECTION_##kind,                                                                         \
     .name = #kind,                                                                                \
     .named = (naming),                                                                            \
     .size = sizeof(struct kind##_config),                                                         \
     .settings = kind##_settings},
#define SETTING(...)
#define END_SECTION(kind)
#include "server/config/settings.def"
#undef SECTION
#undef SETTING
#undef END_SECTION
    {0},
};

/* Has room for the value of any setting. */
union any_value {
#define SECTION(kind, naming)
#define SETTING(section, key, type, ...) HOLDER_##type section##_##key;
#define END_SECTION(kind)
#include "server/config/settings.def"
#undef SECTION
#undef SETTING
#undef END_SECTION
};

bool config_fail(struct config *config, const char *place, const char *format, ...)
{
    char cause[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    message_hide_logins(cause);
    const char *whole = place ? arena_printf(&config->arena, "%s: %s", place, cause) : cause;
    config->error = arena_own(&config->arena, text_printable(whole, strlen(whole), false), free);
    return false;
}

void config_remark(struct config *config, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    message_hide_logins(text);
    char *printable = text_printable(text, strlen(text), false);
    config->remarks =
        arena_printf(&config->arena, "%s%s\n", config->remarks ? config->remarks : "", printable);
    free(printable);
}

static const char *read_value(struct config *config, const struct setting *setting,
                              const char *text, void *value)
{
    struct value_context context = {
        .type = &setting->type, .arena = &config->arena, .folder = config->folder};
    return setting->type.read(&context, arena_copy(&config->arena, text), value);
}

static void *value_of(struct key key)
{
    return (char *)key.section + key.setting->offset;
}

static const struct section_kind *kind_named(const char *name, struct suggestion *suggestion)
{
    for (const struct section_kind *kind = section_kinds; kind->name; kind++) {
        if (strcasecmp(name, kind->name) == 0)
            return kind;
        suggestion_consider(suggestion, kind->name);
    }
    return NULL;
}

void section_reset(struct config *config, struct section *section, enum section_id id)
{
    *section = (struct section){.kind = &section_kinds[id], .name = "", .place = config->path};
    for (struct key key = {.section = section, .setting = section->kind->settings};
         key.setting->key; key.setting++) {
        const char *error =
            read_value(config, key.setting, key.setting->default_text, value_of(key));
        ASSERT(!error);
    }
}

void section_begin(struct config *config, struct section *section, enum section_id id)
{
    section_reset(config, section, id);
    struct section **link = &config->sections;
    while (*link)
        link = &(*link)->next;
    *link = section;
}

static struct section *add_named(struct config *config, const struct section_kind *kind,
                                 const char *name, const char *place)
{
    ASSERT(kind->named); /* config_load() has added every section that takes no name */
    if (++config->named_count > NAMED_SECTIONS_MAX) {
        config_fail(config, place, "there are more than %d sections", NAMED_SECTIONS_MAX);
        return NULL;
    }
    struct section *section = arena_allocate(&config->arena, kind->size);
    section_begin(config, section, kind->id);
    section->name = name;
    section->place = place;
    return section;
}

static const char *did_you_mean(struct config *config, const char *word)
{
    return word ? arena_printf(&config->arena, "did you mean \"%s\"?", word)
                : "see cachectl.conf(5)";
}

struct section *section_find(struct config *config, const char *title, const char *place,
                             bool may_add)
{
    char *rest = text_trim(arena_copy(&config->arena, title));
    struct suggestion suggestion = {.typed = strsep(&rest, " \t.")};
    const char *name = rest ? text_unquote(rest) : "";
    const struct section_kind *kind = kind_named(suggestion.typed, &suggestion);
    if (!kind) {
        config_fail(config, place, "unknown section [%.80s]; %s", excerpt_of(suggestion.typed).text,
                    did_you_mean(config, suggestion.best));
        return NULL;
    }
    if (kind->named != (*name != '\0')) {
        config_fail(config, place,
                    kind->named ? "[%s] needs a name, as in [%s main]"
                                : "[%s] takes no name; write [%s]",
                    kind->name, kind->name);
        return NULL;
    }
    for (struct section *section = config->sections; section; section = section->next)
        if (section->kind == kind && strcasecmp(section->name, name) == 0)
            return section;
    if (may_add)
        return add_named(config, kind, name, place);
    config_fail(config, place, "there is no [%s %.80s]", kind->name, excerpt_of(name).text);
    return NULL;
}

static const struct setting *setting_named(const struct section_kind *kind, const char *name)
{
    for (const struct setting *setting = kind->settings; setting->key; setting++)
        if (strcasecmp(name, setting->key) == 0)
            return setting;
    return NULL;
}

static const char *advise_on_key(struct config *config, const struct section_kind *own,
                                 const char *name)
{
    for (const struct section_kind *kind = section_kinds; kind->name; kind++)
        if (setting_named(kind, name))
            return arena_printf(&config->arena, "it belongs in [%s%s]", kind->name,
                                kind->named ? " NAME" : "");
    struct suggestion suggestion = {.typed = name};
    if (own)
        for (const struct setting *setting = own->settings; setting->key; setting++)
            suggestion_consider(&suggestion, setting->key);
    return did_you_mean(config, suggestion.best);
}

bool key_find(struct config *config, struct section *section, const char *name, const char *place,
              struct key *key)
{
    char *plain = text_unquote(arena_copy(&config->arena, name));
    for (char *dash; (dash = strchr(plain, '-'));)
        *dash = '_';
    if (!section)
        return config_fail(config, place, "\"%.80s\" is in no section; %s", excerpt_of(name).text,
                           advise_on_key(config, NULL, plain));
    *key = (struct key){.section = section, .setting = setting_named(section->kind, plain)};
    return key->setting ||
           config_fail(config, place, "unknown key \"%.80s\" in [%s]; %s", excerpt_of(name).text,
                       section->kind->name, advise_on_key(config, section->kind, plain));
}

bool key_find_path(struct config *config, const char *path, const char *place, bool may_add,
                   struct key *key)
{
    char *title = arena_copy(&config->arena, path);
    char *dot = strrchr(title, '.');
    /* Cutting a URL at its dots would hide from later messages where its login ends. */
    if (strchr(path, ':') && strchr(path, '@'))
        return config_fail(config, place, "\"%.80s\" is not a key such as cache.distance",
                           excerpt_of(path).text);
    if (!dot)
        return config_fail(config, place, "\"%.80s\" lacks its section, as in cache.distance; %s",
                           excerpt_of(path).text, advise_on_key(config, NULL, path));
    *dot = '\0';
    struct section *section = section_find(config, title, place, may_add);
    return section && key_find(config, section, dot + 1, place, key);
}

bool key_assign(struct config *config, struct key key, const char *text, const char *place)
{
    const char *name = key.setting->key;
    if (*text == '\0')
        return config_fail(config, place, "\"%s\" has no value; the default is %s", name,
                           key.setting->default_text);
    /* A reader may overwrite its value before it fails, so the text is tried on a spare one. */
    union any_value trial;
    const char *error = read_value(config, key.setting, text, &trial);
    if (error && (key.setting->type.is_list || key.setting->type.is_secret))
        return config_fail(config, place, "bad %s: %s", name, error);
    if (error)
        return config_fail(config, place, "bad %s \"%.80s\": %s", name, excerpt_of(text).text,
                           error);
    read_value(config, key.setting, text, value_of(key));
    *key_written(key) =
        (struct written_value){.text = arena_copy(&config->arena, text), .place = place};
    return true;
}

static struct written_value written_at(const struct section *section, const void *value)
{
    const struct setting *settings = section->kind->settings;
    for (size_t i = 0; settings[i].key; i++)
        if ((const char *)section + settings[i].offset == value)
            return section->written[i].text ? section->written[i]
                                            : (struct written_value){.place = section->place};
    UNREACHABLE();
}

const char *place_of(const struct section *section, const void *value)
{
    return written_at(section, value).place;
}

const char *text_of(const struct section *section, const void *value)
{
    return written_at(section, value).text;
}
