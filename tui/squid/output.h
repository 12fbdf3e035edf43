/* The cachectl.conf that is being made. */
#pragma once

#include "tui/squid/urls.h"

/* In the order in which they are printed. The first rule that matches decides, so blocks lead. */
enum output_part {
    PART_SERVER,
    PART_CACHE,
    PART_ACCESS,
    PART_LISTS,
    PART_BLOCKS,
    PART_BYPASSES,
    PART_LIFETIMES,
    PARTS
};

/* A long list, and the name of its [list] section. */
struct written_list {
    const struct url_list *list;
    const char *name;
};

struct output {
    struct strings lines[PARTS];
    struct strings warnings; /* lines for the head of the file, and for the terminal */
    const char *list_folder; /* where files of domains may be written, or NULL */
    struct strings rule_names, list_names;
    struct ARRAY_OF(struct written_list) lists;
    size_t pattern_bytes;
    bool has_bypasses;
};

/* A key that starts with '#' is commented out. A later value replaces an earlier one. */
void output_set(struct output *output, enum output_part part, const char *key, const char *value);
bool output_has(const struct output *output, enum output_part part, const char *key);
void output_list(struct output *output, enum output_part part, const char *key,
                 struct strings items);
void output_comment(struct output *output, enum output_part part, const char *text);

/* NULL if no way of writing it would be read back the same. */
const char *output_path(const char *path);

/* Would the path be read back the same as an item of a list? */
bool output_can_list_path(const char *path);

/* `settings` are whole lines but for the last line end, and `line` is what it came from. `pattern`
 * may be NULL if the settings name lists. Returns false if there are too many rules. */
bool output_rule(struct output *output, enum output_part part, const char *name,
                 const struct squid_line *line, const char *pattern, const char *settings);
bool output_rules(struct output *output, enum output_part part, struct url_set *set,
                  struct squid_line *line, const char *settings);

void output_print(const struct output *output, const char *source, FILE *out);
