/* The table of settings, and functions that find a setting by name and assign it a value. */
#pragma once

#include "server/config/config.h"
#include "shm/base/assertion.h"

/* When a new value takes effect. */
enum change {
    CHANGE_LIVE,
    CHANGE_RELOAD,
    CHANGE_RESTART
};

struct setting {
    const char *key;
    struct type type;
    const char *default_text; /* the default, as it would be written in the file */
    enum change change;
    const char *help;
    size_t offset; /* of the value within the section's struct */
};

enum section_id {
#define SECTION(kind, naming) SECTION_##kind,
#define SETTING(...)
#define END_SECTION(kind)
#include "server/config/settings.def"
#undef SECTION
#undef SETTING
#undef END_SECTION
    SECTION_KINDS,
};

struct section_kind {
    enum section_id id;
    const char *name;
    bool named;
    size_t size;
    const struct setting *settings; /* ends with an entry whose key is NULL */
};

/* Indexed by enum section_id. The table ends with an entry whose name is NULL. */
extern const struct section_kind section_kinds[];

/* A setting within one section. */
struct key {
    struct section *section;
    const struct setting *setting;
};

/* Sets `config->error` to the message, preceded by `place` unless that is NULL, and returns false.
 * Logins in the message are hidden. The functions below report their failures this way. */
__attribute__((format(printf, 3, 4))) bool config_fail(struct config *config, const char *place,
                                                       const char *format, ...);

/* Gives a section its defaults. */
void section_reset(struct config *config, struct section *section, enum section_id id);

/* Adds a section, with its defaults, to the configuration's list. */
void section_begin(struct config *config, struct section *section, enum section_id id);

/* Finds the section with a title such as "cache" or "site shop". A missing one is added if
 * `may_add` is set. Returns NULL on failure. */
struct section *section_find(struct config *config, const char *title, const char *place,
                             bool may_add);

bool key_find(struct config *config, struct section *section, const char *name, const char *place,
              struct key *key);

/* Like key_find(), for a path such as "cache.size" or "site.shop.origin". */
bool key_find_path(struct config *config, const char *path, const char *place, bool may_add,
                   struct key *key);

/* Parses `text` and assigns it. If the text is invalid, the old value stays. */
bool key_assign(struct config *config, struct key key, const char *text, const char *place);

static inline struct written_value *key_written(struct key key)
{
    size_t index = (size_t)(key.setting - key.section->kind->settings);
    ASSERT(index < SECTION_KEYS_MAX);
    return &key.section->written[index];
}

static inline const char *key_text(struct key key)
{
    return key_written(key)->text ? key_written(key)->text : key.setting->default_text;
}

/* Returns where a setting was written or, if it has its default, where its section began. `value`
 * must point to one of the settings in the struct that `section` begins. */
const char *place_of(const struct section *section, const void *value);

/* Like place_of(), but returns the text that was written, or NULL if the setting has its
 * default. */
const char *text_of(const struct section *section, const void *value);

/* Adds a line to `config->remarks`. */
__attribute__((format(printf, 2, 3))) void config_remark(struct config *config, const char *format,
                                                         ...);
