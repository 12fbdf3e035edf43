#include "tui/squid/reader.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shm/text/lines.h"
#include "shm/text/logins.h"
#include "shm/text/units.h"
#include "shm/text/words.h"

enum {
    INCLUDE_DEPTH_MAX = 16,
    FILES_MAX = 4096,
    NOTES_MAX = 6,
    QUOTE_MAX = 160,
};

#define BLANKS " \t\v\f"

/* From the surest to the least sure to be obeyed. */
enum branch {
    BRANCH_TAKEN,
    BRANCH_UNSURE,
    BRANCH_SKIPPED,
};

struct reading {
    struct squid_file *file;
    const struct reading *outer;
    const char *path, *real_path;
    unsigned depth;
    enum branch start;
    struct ARRAY_OF(enum branch) branches;
};

static const char *read_file(struct reading *reading);

const char *squid_word(const struct squid_line *line, size_t index)
{
    return index < line->words.count ? line->words.items[index] : "";
}

const char *squid_unquote(const char *word)
{
    return text_unquote(scratch_printf("%s", word));
}

const char *squid_printable(const char *text)
{
    char *printable = text_printable(text, strlen(text), false);
    const char *kept = scratch_printf("%s", printable);
    free(printable);
    return kept;
}

void squid_add_note(struct squid_line *line, const char *note)
{
    if (!line || line->notes.count > NOTES_MAX || strings_have(line->notes, note))
        return;
    APPEND(&line->notes, line->notes.count < NOTES_MAX ? note : "and more of the kind");
}

const char *squid_quote(const struct squid_line *line)
{
    struct strings shown = {0};
    APPEND(&shown, line->name);
    for (size_t i = 0; i < line->words.count; i++) {
        const char *word = line->words.items[i];
        /* The LDAP and RADIUS helpers take a password after -w. */
        bool is_secret = i == 0 ? is_among(line->name, "cachemgr_passwd")
                                : is_among(line->words.items[i - 1], "-w --password");
        bool is_login = after_prefix(word, "login=") && strchr(word, ':');
        APPEND(&shown, is_login                                       ? "login=..."
                       : after_prefix(word, "password=") || is_secret ? "..."
                                                                      : word);
        /* The rest of such a line is the header's value. */
        if (i == 0 &&
            is_among(line->name, "request_header_add request_header_replace header_replace") &&
            name_suggests_secret(word, strlen(word))) {
            APPEND(&shown, "...");
            break;
        }
    }
    char *text = strings_join(shown, " ");
    message_hide_logins(text);
    return squid_printable(scratch_printf("%s: %.*s%s", line->place, QUOTE_MAX, text,
                                          strlen(text) > QUOTE_MAX ? "..." : ""));
}

void squid_print_notes(const struct squid_file *file, FILE *out)
{
    for (size_t i = 0; i < file->lines.count; i++) {
        const struct squid_line *line = file->lines.items[i];
        if (line->notes.count == 0)
            continue;
        fprintf(out, "%s\n", squid_quote(line));
        for (size_t j = 0; j < line->notes.count; j++) {
            char *note = scratch_printf("%s", line->notes.items[j]);
            message_hide_logins(note);
            fprintf(out, "    %s\n", squid_printable(note));
        }
    }
}

static bool is_missing(const char *pattern)
{
    glob_t found;
    int result = glob(pattern, GLOB_ERR, NULL, &found);
    bool missing = result == GLOB_NOMATCH || (result == GLOB_ABORTED && errno == ENOENT);
    globfree(&found);
    return missing;
}

const char *squid_locate(const struct squid_file *file, struct squid_line *line, const char *path)
{
    if (path[0] != '/')
        return scratch_printf("%s/%s", file->folder, path);
    const char *home = strstr(path, "/etc/squid");
    const char *rest = home ? strchr(home + strlen("/etc/"), '/') : NULL;
    const char *beside = rest ? scratch_printf("%s%s", file->folder, rest) : NULL;
    if (!beside || !is_missing(path) || is_missing(beside))
        return path;
    squid_add_note(line,
                   scratch_printf("that is not on this machine, so %s was read instead", beside));
    return beside;
}

/* Takes off a comment, which starts with the first '#' of a word. */
static char *without_comment(char *text)
{
    text = text_trim(text);
    for (char *at = text; (at = strchr(at, '#')); at++) {
        if (at == text || strchr(BLANKS, at[-1])) {
            *at = '\0';
            break;
        }
    }
    return text_trim(text);
}

typedef void line_taker(void *context, char *text, uint64_t number);

static const char *for_each_line(const char *path, line_taker *take, void *context)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return strerror(errno);
    struct lines lines;
    lines_open(&lines, fd);
    while (!lines.error && lines_next(&lines)) {
        if (strlen(lines.line) != lines.length)
            lines.error = "this is not text: it holds a NUL byte";
        else
            take(context, lines.line, lines.number);
    }
    const char *error = lines.error ? scratch_printf("%s", lines.error) : NULL;
    lines_close(&lines);
    close(fd);
    return error;
}

static void take_item(void *items, char *text, uint64_t number)
{
    struct strings *list = items;
    text = without_comment(text);
    if (*text)
        APPEND(list, scratch_printf("%s", text));
}

const char *squid_read_list(const char *path, struct strings *items)
{
    return for_each_line(path, take_item, items);
}

static struct strings split_words(char *text)
{
    /* A no-break space comes with text that was copied from a web page. */
    for (char *at = text; (at = strstr(at, "\xc2\xa0"));)
        memset(at, ' ', 2);
    struct strings words = {0};
    while (*(text += strspn(text, BLANKS)) && *text != '#') {
        char *closing = *text == '"' ? strchr(text + 1, '"') : NULL;
        APPEND(&words, text);
        text = closing ? closing : text;
        text += strcspn(text, BLANKS);
        if (*text)
            *text++ = '\0';
    }
    return words;
}

static enum branch branch_now(const struct reading *reading)
{
    enum branch branch = reading->start;
    for (size_t i = 0; i < reading->branches.count; i++)
        branch = reading->branches.items[i] > branch ? reading->branches.items[i] : branch;
    return branch;
}

static enum branch branch_of(struct squid_line *line)
{
    char *right = strings_join(line->words, "");
    const char *left = strsep(&right, "=");
    uint64_t a;
    uint64_t b;
    if (!right && is_among(left, "true false"))
        return is_among(left, "true") ? BRANCH_TAKEN : BRANCH_SKIPPED;
    if (right && parse_count(left, &a) && parse_count(right, &b))
        return a == b ? BRANCH_TAKEN : BRANCH_SKIPPED;
    squid_add_note(
        line,
        "only a running Squid can decide this, so what it encloses may deny, and never allows");
    return BRANCH_UNSURE;
}

static void follow_branch(struct reading *reading, struct squid_line *line)
{
    size_t count = reading->branches.count;
    if (is_among(line->name, "if"))
        APPEND(&reading->branches, branch_of(line));
    else if (count == 0)
        squid_add_note(line, "ignored: it has no \"if\"");
    else if (is_among(line->name, "endif"))
        reading->branches.count--;
    else if (reading->branches.items[count - 1] != BRANCH_UNSURE)
        reading->branches.items[count - 1] =
            reading->branches.items[count - 1] == BRANCH_TAKEN ? BRANCH_SKIPPED : BRANCH_TAKEN;
}

static void report_unread(struct squid_line *line, const char *path, const char *error,
                          enum unread unread)
{
    line->unread = unread > line->unread ? unread : line->unread;
    squid_add_note(
        line,
        scratch_printf("cannot read %s: %s; copy it here and import again, or take this line out",
                       path, error));
}

static const char *real_path_of(const char *path)
{
    char real[PATH_MAX];
    return scratch_printf("%s", realpath(path, real) ? real : path);
}

static const char *include_file(const struct reading *outer, const char *path)
{
    struct reading reading = {
        outer->file,      outer, scratch_printf("%s", path), real_path_of(path), outer->depth + 1,
        branch_now(outer)};
    for (; outer; outer = outer->outer)
        if (strcmp(outer->real_path, reading.real_path) == 0)
            return "it includes itself";
    if (reading.depth > INCLUDE_DEPTH_MAX || ++reading.file->files_read > FILES_MAX)
        return "there are too many includes";
    return read_file(&reading);
}

static void include(const struct reading *reading, struct squid_line *line, const char *word)
{
    const char *pattern = squid_locate(reading->file, line, squid_unquote(word));
    bool is_wild = strpbrk(word, "*?[");
    glob_t found;
    int result = glob(pattern, is_wild ? GLOB_ERR : GLOB_NOCHECK, NULL, &found);
    if (result == GLOB_NOMATCH)
        squid_add_note(line, scratch_printf("no file matches %s", pattern));
    else if (result != 0)
        report_unread(line, pattern, strerror(errno),
                      errno == ENOENT ? UNREAD_FOLDER : UNREAD_FILE);
    for (size_t i = 0; result == 0 && i < found.gl_pathc; i++) {
        const char *error = include_file(reading, found.gl_pathv[i]);
        if (error)
            report_unread(line, found.gl_pathv[i], error, UNREAD_FILE);
    }
    globfree(&found);
}

static void take_directive(struct reading *reading, char *text, uint64_t number)
{
    struct strings words = split_words(text);
    if (words.count == 0)
        return;
    enum branch branch = branch_now(reading);
    struct squid_line *line = scratch_allocate(sizeof *line);
    *line = (struct squid_line){scratch_printf("%s:%" PRIu64, reading->path, number),
                                words.items[0], strings_after(words, 1), branch == BRANCH_UNSURE};
    if (is_among(line->name, "if else endif"))
        follow_branch(reading, line);
    if (branch == BRANCH_SKIPPED)
        return;
    APPEND(&reading->file->lines, line);
    for (size_t i = 0; is_among(line->name, "include") && i < line->words.count; i++)
        include(reading, line, line->words.items[i]);
}

/* Lines that end in a backslash, and wait for the rest. */
struct joiner {
    struct reading *reading;
    struct strings parts;
    uint64_t first_number;
};

static void finish_directive(struct joiner *joiner)
{
    take_directive(joiner->reading, strings_join(joiner->parts, ""), joiner->first_number);
    joiner->parts.count = 0;
}

static void take_part(void *context, char *text, uint64_t number)
{
    struct joiner *joiner = context;
    text = text_trim(text);
    if (*text == '\0' || *text == '#')
        return;
    int length = (int)strlen(text);
    bool goes_on = text[length - 1] == '\\';
    if (joiner->parts.count == 0)
        joiner->first_number = number;
    APPEND(&joiner->parts, scratch_printf("%.*s", length - goes_on, text));
    if (!goes_on)
        finish_directive(joiner);
}

static const char *read_file(struct reading *reading)
{
    struct joiner joiner = {reading};
    const char *error = for_each_line(reading->path, take_part, &joiner);
    finish_directive(&joiner);
    return error;
}

const char *squid_read(struct squid_file *file, const char *path)
{
    bool is_piped = strcmp(path, "-") == 0;
    *file = (struct squid_file){real_path_of(dirname(scratch_printf("%s", path)))};
    return read_file(
        &(struct reading){file, NULL, is_piped ? "/dev/stdin" : path, real_path_of(path)});
}
