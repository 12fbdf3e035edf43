#include "tui/squid/output.h"

#include <string.h>

#include "shm/text/units.h"
#include "tui/squid/clauses.h"
#include "tui/squid/list_file.h"

enum {
    LIST_WIDTH = 70,
    LIST_LINES_MAX = 30, /* the server parses a list anew for each line of it */
    INLINE_DOMAINS_MAX = 1000,
    QUICK_PATTERNS_MAX = 10,
    NAME_MAX_LENGTH = 48,
    RULES_MAX = 4000,
    PATTERN_BYTES_MAX = 12 << 20, /* the server reads 16 MiB */
};

/* Returns the count of lines if none sets the key. */
static size_t find_key(struct strings lines, const char *key)
{
    const char *start = scratch_printf("%s = ", key);
    size_t i = 0;
    while (i < lines.count && !after_prefix(lines.items[i], start))
        i++;
    return i;
}

bool output_has(const struct output *output, enum output_part part, const char *key)
{
    return find_key(output->lines[part], key) < output->lines[part].count;
}

void output_set(struct output *output, enum output_part part, const char *key, const char *value)
{
    struct strings *lines = &output->lines[part];
    size_t i = find_key(*lines, key);
    if (i == lines->count)
        APPEND(lines, NULL);
    lines->items[i] = scratch_printf("%s = %s", key, value);
}

void output_list(struct output *output, enum output_part part, const char *key,
                 struct strings items)
{
    size_t width = LIST_WIDTH + strlen(strings_join(items, ", ")) / LIST_LINES_MAX;
    if (items.count == 0)
        output_set(output, part, key, "off");
    for (size_t start = 0, end = 0; start < items.count; start = end) {
        for (size_t length = 0; end < items.count && length < width; end++)
            length += strlen(items.items[end]) + 2;
        struct strings some = {items.items + start, end - start};
        APPEND(&output->lines[part], scratch_printf("%s = %s", key, strings_join(some, ", ")));
    }
}

void output_comment(struct output *output, enum output_part part, const char *text)
{
    APPEND(&output->lines[part], scratch_printf("# %s", text));
}

const char *output_path(const char *path)
{
    if (strcmp(squid_printable(path), path) != 0 || strchr(path, '"'))
        return NULL;
    return strchr(path, ' ') ? scratch_printf("\"%s\"", path) : path;
}

bool output_can_list_path(const char *path)
{
    return output_path(path) && !strpbrk(path, ",#;'");
}

static const char *unused_name(struct strings *names, const char *wanted)
{
    char *name = scratch_printf("%.*s", NAME_MAX_LENGTH, *wanted ? wanted : "acl");
    for (char *at = name;
         *(at += strspn(at, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"));)
        *at = '-';
    size_t earlier = 0;
    for (size_t i = 0; i < names->count; i++)
        earlier += strcasecmp(names->items[i], name) == 0;
    APPEND(names, name);
    return earlier ? scratch_printf("%s.%zu", name, earlier + 1) : name;
}

bool output_rule(struct output *output, enum output_part part, const char *name,
                 const struct squid_line *line, const char *pattern, const char *settings)
{
    const char *match = pattern ? scratch_printf("match = %s\n", pattern) : "";
    if (output->rule_names.count + output->list_names.count >= RULES_MAX ||
        output->pattern_bytes + strlen(match) > PATTERN_BYTES_MAX)
        return false;
    output->pattern_bytes += strlen(match);
    APPEND(&output->lines[part], "");
    if (line)
        output_comment(output, part, squid_quote(line));
    APPEND(
        &output->lines[part],
        scratch_printf("[rule %s]\n%s%s", unused_name(&output->rule_names, name), match, settings));
    return true;
}

static void write_list(struct output *output, const struct url_list *list, const char *name)
{
    struct strings *lines = &output->lines[PART_LISTS];
    const char *new_file = list->inlined.count > INLINE_DOMAINS_MAX && output->list_folder
                               ? list_file_write(output->list_folder, name, list->inlined)
                               : NULL;
    APPEND(lines, scratch_printf("\n[list %s]", name));
    struct strings files = {0};
    for (size_t i = 0; i < list->files.count; i++)
        APPEND(&files, list->files.items[i]);
    if (new_file) {
        APPEND(&files, new_file);
        squid_add_note(list->line,
                       scratch_printf("%s domains of this acl were written to %s; keep that where "
                                      "the server can read it, and see [list %s]",
                                      format_count(list->inlined.count).text, new_file, name));
    }
    if (files.count > 0)
        output_list(output, PART_LISTS, "files", files);
    if (!new_file && list->inlined.count > 0) {
        output_list(output, PART_LISTS, "domains", list->inlined);
        output->pattern_bytes += strlen(strings_join(list->inlined, ", "));
    }
}

/* Returns the name of the list's section, which is written on first use. */
static const char *list_name(struct output *output, const struct url_list *list)
{
    for (size_t i = 0; i < output->lists.count; i++)
        if (output->lists.items[i].list == list)
            return output->lists.items[i].name;
    /* A lone word such as "off" would mean that a rule has no lists. */
    bool is_keyword = is_among(list->name, "off no none false disabled");
    const char *name = unused_name(&output->list_names,
                                   is_keyword ? scratch_printf("acl-%s", list->name) : list->name);
    APPEND(&output->lists, {list, name});
    write_list(output, list, name);
    return name;
}

static bool write_clause(struct output *output, enum output_part part, const char *name,
                         struct clause clause, const struct squid_line *line, const char *settings)
{
    struct strings terms = {0};
    for (size_t i = 0; i < clause.terms.count; i++)
        APPEND(&terms, scratch_printf("%s%s", clause.terms.items[i].is_negated ? "!" : "",
                                      list_name(output, clause.terms.items[i].list)));
    if (terms.count > 0)
        settings = scratch_printf("lists = %s\n%s", strings_join(terms, ", "), settings);
    if (terms.count > 0 && clause.rest == all_urls)
        return output_rule(output, part, name, line, NULL, settings);
    if (!urls_fit(clause.rest))
        return false;
    struct strings patterns = urls_patterns(clause.rest);
    for (size_t i = 0; i < patterns.count; i++)
        if (!output_rule(output, part, name, line, patterns.items[i], settings))
            return false;
    return true;
}

bool output_rules(struct output *output, enum output_part part, struct url_set *set,
                  struct squid_line *line, const char *settings)
{
    if (!urls_fit(set))
        return false;
    struct clauses clauses = clauses_of(set);
    size_t before = output->rule_names.count;
    for (size_t i = 0; i < clauses.count; i++)
        if (!write_clause(output, part, urls_name(set), clauses.items[i], line, settings))
            return false;
    size_t rules = output->rule_names.count - before;
    if (rules > QUICK_PATTERNS_MAX && rules > clauses.count)
        squid_add_note(line,
                       scratch_printf("its patterns fill %zu rules, which each request is tried "
                                      "against; a dstdomain acl would become one list",
                                      rules));
    return true;
}

void output_print(const struct output *output, const char *source, FILE *out)
{
    static const char *const titles[PARTS] = {"server", "cache", "access"};
    fprintf(out, "# Made from %s by \"cachectl import-squid\".\n", squid_printable(source));
    fputs("# Read it through, stop Squid, and check it with \"cachectld -t\". See "
          "cachectl.conf(5).\n",
          out);
    for (size_t i = 0; i < output->warnings.count; i++)
        fprintf(out, "# %s\n", output->warnings.items[i]);
    for (enum output_part part = 0; part < PARTS; part++) {
        if (titles[part] && output->lines[part].count > 0)
            fprintf(out, "\n[%s]\n", titles[part]);
        for (size_t i = 0; i < output->lines[part].count; i++)
            fprintf(out, "%s\n", output->lines[part].items[i]);
    }
}
