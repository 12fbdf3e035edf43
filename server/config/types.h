/* The types that settings.def uses, and the functions that parse the text of each. */
#pragma once

#include "server/config/arena.h"
#include "server/config/values.h"

struct type;

struct value_context {
    const struct type *type;
    struct arena *arena;
    const char *folder; /* where relative paths start; empty or ending in '/' */
};

/* Parses `text` into `value`. A reader may change `text` and keep pointers into it, so the text
 * must belong to the arena. Returns NULL, or what is wrong and how to fix it. */
typedef const char *value_reader(const struct value_context *context, char *text, void *value);

struct type {
    value_reader *read;
    bool is_list;     /* further lines with the same key add to the list */
    bool is_secret;   /* the text may hold a password, so messages do not quote it */
    const char *none; /* the word that stands for `none_value`, NULL or an empty list */
    uint64_t none_value;
    uint64_t least, most;
    uint16_t default_port;      /* set only for addresses that we connect to */
    const char *const *choices; /* ends in NULL */
};

value_reader read_name, read_text, read_path, read_choice;
value_reader read_bool, read_prefix, read_pattern, read_parent, read_redis;
value_reader read_count, read_size, read_duration, read_share;
value_reader read_endpoints, read_networks, read_ports, read_hosts, read_origins, read_names;
value_reader read_authorities, read_paths, read_list_entries, read_list_conditions;

/* Is `text` the type's `none` word? "off" may also be written "no", "false", "none" or
 * "disabled". */
bool means_none(const struct type *type, const char *text);

/* For each type X in settings.def, HOLDER_X is the C type of its value, and TYPE_X initialises its
 * struct type. */
#define HOLDER_NAME const char *
#define TYPE_NAME                                                                                  \
    {                                                                                              \
        .read = read_name                                                                          \
    }
#define HOLDER_TEXT_OR(word) const char *
#define TYPE_TEXT_OR(word)                                                                         \
    {                                                                                              \
        .read = read_text, .none = (word)                                                          \
    }
#define HOLDER_PATH const char *
#define TYPE_PATH                                                                                  \
    {                                                                                              \
        .read = read_path, .none = "off"                                                           \
    }
#define HOLDER_PATH_OR(word) const char *
#define TYPE_PATH_OR(word)                                                                         \
    {                                                                                              \
        .read = read_path, .none = (word)                                                          \
    }
#define HOLDER_BOOL bool
#define TYPE_BOOL                                                                                  \
    {                                                                                              \
        .read = read_bool, .choices = bool_names                                                   \
    }
#define HOLDER_PREFIX const char *
#define TYPE_PREFIX                                                                                \
    {                                                                                              \
        .read = read_prefix                                                                        \
    }
#define HOLDER_PATTERN struct pcre2_real_code_8 *
#define TYPE_PATTERN                                                                               \
    {                                                                                              \
        .read = read_pattern, .none = "off"                                                        \
    }
#define HOLDER_PARENT struct parent
#define TYPE_PARENT                                                                                \
    {                                                                                              \
        .read = read_parent, .none = "off", .is_secret = true                                      \
    }
#define HOLDER_REDIS struct redis_address
#define TYPE_REDIS                                                                                 \
    {                                                                                              \
        .read = read_redis, .none = "off", .is_secret = true                                       \
    }
#define HOLDER_NAMES struct words
#define TYPE_NAMES                                                                                 \
    {                                                                                              \
        .read = read_names, .is_list = true, .none = "off"                                         \
    }
#define HOLDER_TIME_OR_UNSET int64_t
#define TYPE_TIME_OR_UNSET                                                                         \
    {                                                                                              \
        .read = read_duration, .none = "off", .none_value = UINT64_MAX, .most = DURATION_MAX_MS    \
    }
#define HOLDER_CHOICE(names) uint32_t
#define TYPE_CHOICE(names)                                                                         \
    {                                                                                              \
        .read = read_choice, .choices = (names)                                                    \
    }
#define HOLDER_COUNT_OR(word, low, high) uint32_t
#define TYPE_COUNT_OR(word, low, high)                                                             \
    {                                                                                              \
        .read = read_count, .none = (word), .least = (low), .most = (high)                         \
    }
#define HOLDER_COUNT(low, high) uint32_t
#define TYPE_COUNT(low, high) TYPE_COUNT_OR(NULL, low, high)
#define HOLDER_SIZE(low, high) uint64_t
#define TYPE_SIZE(low, high)                                                                       \
    {                                                                                              \
        .read = read_size, .least = (low), .most = (high)                                          \
    }
#define HOLDER_SIZE_OR(word) uint64_t
#define TYPE_SIZE_OR(word)                                                                         \
    {                                                                                              \
        .read = read_size, .none = (word), .none_value = SIZE_UNSET, .most = INT64_MAX             \
    }
#define HOLDER_TIME_FROM(low) int64_t
#define TYPE_TIME_FROM(low) TYPE_TIME_WITHIN(low, DURATION_MAX_MS)
#define HOLDER_TIME_WITHIN(low, high) int64_t
#define TYPE_TIME_WITHIN(low, high)                                                                \
    {                                                                                              \
        .read = read_duration, .least = (low), .most = (high)                                      \
    }
#define HOLDER_DURATION int64_t
#define TYPE_DURATION                                                                              \
    {                                                                                              \
        .read = read_duration, .none = "off", .most = DURATION_MAX_MS                              \
    }
#define HOLDER_TIMEOUT int64_t
#define TYPE_TIMEOUT TYPE_TIME_FROM(10)
#define HOLDER_SHARE uint32_t
#define TYPE_SHARE                                                                                 \
    {                                                                                              \
        .read = read_share, .none = "off"                                                          \
    }
#define HOLDER_SHARE_OR_UNSET uint32_t
#define TYPE_SHARE_OR_UNSET                                                                        \
    {                                                                                              \
        .read = read_share, .none = "off", .none_value = SHARE_UNSET                               \
    }
#define HOLDER_SHARE_OR_AUTO uint32_t
#define TYPE_SHARE_OR_AUTO                                                                         \
    {                                                                                              \
        .read = read_share, .none = "auto", .none_value = SHARE_AUTO                               \
    }
#define HOLDER_ENDPOINTS struct endpoints
#define TYPE_ENDPOINTS TYPE_ENDPOINTS_OR("off", 0)
#define HOLDER_ENDPOINTS_OR(word, port) struct endpoints
#define TYPE_ENDPOINTS_OR(word, port)                                                              \
    {                                                                                              \
        .read = read_endpoints, .is_list = true, .none = (word), .default_port = (port)            \
    }
#define HOLDER_NETWORKS struct networks
#define TYPE_NETWORKS                                                                              \
    {                                                                                              \
        .read = read_networks, .is_list = true, .none = "off"                                      \
    }
#define HOLDER_PORTS struct ports
#define TYPE_PORTS                                                                                 \
    {                                                                                              \
        .read = read_ports, .is_list = true, .none = "off"                                         \
    }
#define HOLDER_HOSTS struct words
#define TYPE_HOSTS                                                                                 \
    {                                                                                              \
        .read = read_hosts, .is_list = true, .none = "off"                                         \
    }
#define HOLDER_PATHS struct words
#define TYPE_PATHS                                                                                 \
    {                                                                                              \
        .read = read_paths, .is_list = true, .none = "off"                                         \
    }
#define HOLDER_LIST_ENTRIES struct words
#define TYPE_LIST_ENTRIES                                                                          \
    {                                                                                              \
        .read = read_list_entries, .is_list = true, .none = "off"                                  \
    }
#define HOLDER_LIST_CONDITIONS struct list_conditions
#define TYPE_LIST_CONDITIONS                                                                       \
    {                                                                                              \
        .read = read_list_conditions, .is_list = true, .none = "off"                               \
    }
#define HOLDER_AUTHORITIES struct authorities
#define TYPE_AUTHORITIES                                                                           \
    {                                                                                              \
        .read = read_authorities, .is_list = true, .none = "off"                                   \
    }
#define HOLDER_ORIGINS struct urls
#define TYPE_ORIGINS TYPE_ORIGINS_OR("off")
#define HOLDER_ORIGINS_OR(word) struct urls
#define TYPE_ORIGINS_OR(word)                                                                      \
    {                                                                                              \
        .read = read_origins, .is_list = true, .none = (word)                                      \
    }

enum {
    TIME_UNSET = -1
};
#define SIZE_UNSET UINT64_MAX
#define SHARE_UNSET UINT32_MAX
#define DURATION_MAX_MS (INT64_C(3650) * 86400 * 1000)
