/* The command line. Options may stand anywhere. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*     id, long name, takes a value */
#define OPTIONS(X)                                                                                 \
    X(CONFIG, "config", true)                                                                      \
    X(NAME, "name", true)                                                                          \
    X(HELP, "help", false)                                                                         \
    X(VERSION, "version", false)                                                                   \
    X(JSON, "json", false)                                                                         \
    X(DISK, "disk", false)                                                                         \
    X(FROM, "from", true)                                                                          \
    X(COUNT, "count", true)                                                                        \
    X(BY, "by", true)                                                                              \
    X(DAYS, "days", true)                                                                          \
    X(PREFIX, "prefix", true)                                                                      \
    X(HOST, "host", true)                                                                          \
    X(TAG, "tag", true)                                                                            \
    X(REGISTRY, "registry", true)                                                                  \
    X(ALL, "all", false)                                                                           \
    X(POLICY, "policy", true)                                                                      \
    X(DISTANCE, "distance", true)                                                                  \
    X(OPTIMISE, "optimise", true)                                                                  \
    X(PROMOTE_AFTER, "promote-after", true)                                                        \
    X(WHAT_IF, "what-if", false)                                                                   \
    X(FORMAT, "format", true)                                                                      \
    X(COLUMNS, "columns", true)                                                                    \
    X(MAX_OBJECT, "max-object", true)                                                              \
    X(DISK_SIZE, "disk-size", true)                                                                \
    X(DISK_INDEX, "disk-index", true)                                                              \
    X(OBJECTS, "objects", true)                                                                    \
    X(SIZE, "size", true)

enum option_id {
#define OPTION_ID(id, name, takes_value) OPTION_##id,
    OPTIONS(OPTION_ID)
#undef OPTION_ID
    OPTION_IDS,
};

#define WITH(id) (1U << OPTION_##id)

struct arguments {
    unsigned given;                 /* a set of options */
    const char *values[OPTION_IDS]; /* NULL for one that was not given */
    size_t word_count;
    char **words; /* the command, and its operands */
};

/* Returns false after saying what is wrong. */
bool arguments_read(struct arguments *arguments, int argc, char **argv);

const char *option_name(enum option_id id);

/* Says what is wrong and where to find help. Returns the exit status for wrong usage. */
__attribute__((format(printf, 1, 2))) int misuse(const char *format, ...);
