/* The table of settings, and giving them values by name. */
#pragma once

#include "server/config/config.h"
#include "shm/base/assertion.h"

enum change {
    CHANGE_LIVE,
    CHANGE_RELOAD,
    CHANGE_RESTART
};

struct setting {
    const char *key;
    struct type type;
    const char *fallback;
    enum change change;
    const char *help;
    size_t offset; /* of its value within the section */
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
    const struct setting *settings; /* ends in one without a key */
};

/* Ends in one without a name. */
extern const struct section_kind section_kinds[];

/* A setting within one section. */
struct key {
    struct section *section;
    const struct setting *setting;
};

/* Functions that fail set `config->error`, beginning with `place` unless that is NULL. */
__attribute__((format(printf, 3, 4))) bool config_fail(struct config *config, const char *place,
                                                       const char *format, ...);

/* Gives a section its defaults. */
void section_reset(struct config *config, struct section *section, enum section_id id);

/* Adds a section, with its defaults, to the configuration's list. */
void section_begin(struct config *config, struct section *section, enum section_id id);

/* Finds the section with a title such as "cache" or "site shop", adding it if that is allowed. */
struct section *section_find(struct config *config, const char *title, const char *place,
                             bool may_add);

bool key_find(struct config *config, struct section *section, const char *name, const char *place,
              struct key *key);

/* The same for a path such as "cache.size" or "site.shop.origin". */
bool key_find_path(struct config *config, const char *path, const char *place, bool may_add,
                   struct key *key);

/* A value that is refused leaves the old one. */
bool key_assign(struct config *config, struct key key, const char *text, const char *place);

static inline struct written *key_written(struct key key)
{
    size_t index = (size_t)(key.setting - key.section->kind->settings);
    ASSERT(index < SECTION_KEYS_MAX);
    return &key.section->written[index];
}

static inline const char *key_text(struct key key)
{
    return key_written(key)->text ? key_written(key)->text : key.setting->fallback;
}

/* Where the setting whose value is at `value` was written, or else its section. */
const char *place_of(const struct section *section, const void *value);

/* And what was written; NULL where the default holds. */
const char *text_of(const struct section *section, const void *value);

/* Adds a line to `config->remarks`. */
__attribute__((format(printf, 2, 3))) void config_remark(struct config *config, const char *format,
                                                         ...);
