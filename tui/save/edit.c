#include "tui/save/edit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "shm/text/words.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* One line, as the server reads it. Offsets are from its start. */
struct line {
    const char *start;
    size_t length, end_length; /* the second is of its line end */
    bool is_blank, is_title;
    bool matches; /* it is the title of the section, or it sets the key */
    size_t value_at, value_end;
};

static bool names_key(char *typed, const char *key)
{
    typed = text_unquote(typed);
    for (char *dash = typed; (dash = strchr(dash, '-'));)
        *dash = '_';
    return strcasecmp(typed, key) == 0;
}

static void understand(struct line *line, char *copy, size_t from, struct assignment assignment)
{
    char *content = text_uncomment(copy + from);
    size_t key_length = strcspn(content, "=:");
    line->is_blank = *content == '\0';
    line->is_title = *content == '[' && content[strlen(content) - 1] == ']' && !content[key_length];
    line->value_end = (size_t)(content - copy) + strlen(content);
    if (line->is_title) {
        content[strlen(content) - 1] = '\0';
        line->matches = strcasecmp(text_trim(content + 1), assignment.section) == 0;
    } else if (content[key_length]) {
        char *value = content + key_length + 1;
        line->value_at = (size_t)(value - copy) + strspn(value, " \t");
        content[key_length] = '\0';
        line->matches = names_key(content, assignment.key);
    }
}

/* `from` bytes at its start are passed over. */
static struct line read_line(const char *start, size_t from, struct assignment assignment)
{
    struct line line = {start, strcspn(start, "\r\n")};
    line.end_length = strncmp(start + line.length, "\r\n", 2) == 0 ? 2 : start[line.length] != '\0';
    char *copy = strndup(start, line.length);
    if (!copy)
        abort();
    understand(&line, copy, from, assignment);
    free(copy);
    return line;
}

/* As in "#distance = auto". */
static bool shows_default(const struct line *line, struct assignment assignment)
{
    size_t indent = strspn(line->start, " \t");
    size_t marks = strspn(line->start + indent, "#;");
    struct line inner = read_line(line->start, indent + marks, assignment);
    return marks > 0 && inner.matches && !inner.is_title;
}

struct editor {
    FILE *out;
    bool is_in_section, has_replaced;
    const char *insert_at; /* the end of the line after which the key would best go */
    bool follows_default;
};

static void copy_line(struct editor *editor, const struct line *line, struct assignment assignment)
{
    size_t whole = line->length + line->end_length;
    editor->is_in_section = line->is_title ? line->matches : editor->is_in_section;
    if (editor->is_in_section && line->matches && !line->is_title) {
        fprintf(editor->out, "%.*s%s%.*s", (int)line->value_at, line->start, assignment.value,
                (int)(whole - line->value_end), line->start + line->value_end);
        editor->has_replaced = true;
        return;
    }
    fwrite(line->start, 1, whole, editor->out);
    bool is_default = editor->is_in_section && line->is_blank && shows_default(line, assignment);
    if (editor->is_in_section && !editor->follows_default && (is_default || !line->is_blank)) {
        editor->insert_at = line->start + line->length;
        editor->follows_default = is_default;
    }
}

static char *with_new_line(const char *text, const char *at, struct assignment assignment)
{
    const char *first_end = text + strcspn(text, "\r\n");
    const char *end = *first_end != '\r' ? "\n" : first_end[1] == '\n' ? "\r\n" : "\r";
    size_t length = strlen(text);
    bool is_unended = length > 0 && !strchr("\r\n", text[length - 1]);
    char *result;
    int written = at ? asprintf(&result, "%.*s%s%s = %s%s", (int)(at - text), text, end,
                                assignment.key, assignment.value, *at ? at : end)
                     : asprintf(&result, "%s%s%s[%s]%s%s = %s%s", text, is_unended ? end : "",
                                length ? end : "", assignment.section, end, assignment.key,
                                assignment.value, end);
    return written < 0 ? NULL : result;
}

char *config_text_assign(const char *text, struct assignment assignment)
{
    char *result = NULL;
    size_t length;
    struct editor editor = {open_memstream(&result, &length)};
    if (!editor.out)
        return NULL;
    size_t from =
        strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0 ? strlen(BYTE_ORDER_MARK) : 0;
    for (const char *at = text; *at; from = 0) {
        struct line line = read_line(at, from, assignment);
        copy_line(&editor, &line, assignment);
        at += line.length + line.end_length;
    }
    if (fclose(editor.out) == 0 && editor.has_replaced)
        return result;
    free(result);
    return editor.has_replaced ? NULL : with_new_line(text, editor.insert_at, assignment);
}
