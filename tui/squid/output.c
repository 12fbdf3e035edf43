#include "tui/squid/output.h"

#include <string.h>

enum {
    LIST_WIDTH = 70,
    LIST_LINES_MAX = 200,
    NAME_MAX_LENGTH = 48,
    RULES_MAX = 4000,
    PATTERN_BYTES_MAX = 12 << 20, /* the server reads 16 MiB */
};

void output_set(struct output *output, enum output_part part, const char *key, const char *value)
{
    struct strings *lines = &output->lines[part];
    const char *start = scratch_printf("%s = ", key);
    size_t i = 0;
    while (i < lines->count && !after_prefix(lines->items[i], start))
        i++;
    if (i == lines->count)
        APPEND(lines, NULL);
    lines->items[i] = scratch_printf("%s%s", start, value);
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

static const char *unused_name(struct output *output, const char *wanted)
{
    char *name = scratch_printf("%.*s", NAME_MAX_LENGTH, *wanted ? wanted : "acl");
    for (char *at = name;
         *(at += strspn(at, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"));)
        *at = '-';
    size_t earlier = 0;
    for (size_t i = 0; i < output->rule_names.count; i++)
        earlier += strcasecmp(output->rule_names.items[i], name) == 0;
    APPEND(&output->rule_names, name);
    return earlier ? scratch_printf("%s.%zu", name, earlier + 1) : name;
}

bool output_rule(struct output *output, enum output_part part, const char *name,
                 const struct squid_line *line, const char *pattern, const char *settings)
{
    if (output->rule_names.count >= RULES_MAX ||
        output->pattern_bytes + strlen(pattern) > PATTERN_BYTES_MAX)
        return false;
    output->pattern_bytes += strlen(pattern);
    APPEND(&output->lines[part], "");
    if (line)
        output_comment(output, part, squid_quote(line));
    APPEND(&output->lines[part], scratch_printf("[rule %s]\nmatch = %s\n%s",
                                                unused_name(output, name), pattern, settings));
    return true;
}

bool output_rules(struct output *output, enum output_part part, const struct url_set *set,
                  const struct squid_line *line, const char *settings)
{
    if (!urls_fit(set))
        return false;
    struct strings patterns = urls_patterns(set);
    for (size_t i = 0; i < patterns.count; i++)
        if (!output_rule(output, part, urls_name(set), line, patterns.items[i], settings))
            return false;
    return true;
}

void output_print(const struct output *output, const char *source, FILE *out)
{
    static const char *const titles[PARTS] = {"server", "cache", "access"};
    fprintf(out, "# Made from %s by \"cachectl import-squid\".\n", squid_printable(source));
    fputs("# Read it through, stop Squid, and check it with \"cachectld -t\". See "
          "cachectl.conf(5).\n",
          out);
    for (enum output_part part = 0; part < PARTS; part++) {
        if (titles[part] && output->lines[part].count > 0)
            fprintf(out, "\n[%s]\n", titles[part]);
        for (size_t i = 0; i < output->lines[part].count; i++)
            fprintf(out, "%s\n", output->lines[part].items[i]);
    }
}
