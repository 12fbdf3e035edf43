/* Splits cachectl.conf into section titles, KEY = VALUE lines and the continuation lines of
 * lists. */
#include "server/config/file.h"

#include <errno.h>
#include <fcntl.h>
#include <ini.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/config/settings.h"
#include "shm/text/lines.h"
#include "shm/text/logins.h"
#include "shm/text/words.h"

enum {
    FILE_SIZE_MAX = 16 * 1024 * 1024,
    LIST_LINES_MAX = 256,
};

/* inih is given one cleaned line at a time. On a whole file it would truncate long lines and
 * section names, take an indented key for the rest of a value, and not say where a section
 * began. */
struct reader {
    struct config *config;
    struct lines lines;
    const char *place;
    struct section *section;
    struct key last_key;
    unsigned list_lines;
};

static bool add_to_list(struct reader *reader, struct key key, const char *more)
{
    struct config *config = reader->config;
    if (++reader->list_lines > LIST_LINES_MAX)
        return config_fail(config, reader->place,
                           "a list has more than %d lines; put more items on each", LIST_LINES_MAX);
    const char *so_far = key_text(key);
    ASSERT(key.setting->type.is_list && *so_far); /* key_assign() refuses an empty value */
    const char *separator = so_far[strlen(so_far) - 1] == ',' ? " " : ", ";
    return key_assign(config, key, arena_printf(&config->arena, "%s%s%s", so_far, separator, more),
                      reader->place);
}

static int on_pair(void *context, const char *section, const char *name, const char *value)
{
    struct reader *reader = context;
    struct config *config = reader->config;
    struct key key;
    if (!key_find(config, reader->section, name, reader->place, &key))
        return false;
    if (key.setting != reader->last_key.setting || key.section != reader->last_key.section)
        reader->list_lines = 0;
    reader->last_key = key;
    const char *text = text_unquote(arena_copy(&config->arena, value ? value : ""));
    const struct written_value *earlier = key_written(key);
    if (!earlier->text || strcmp(earlier->text, text) == 0)
        return key_assign(config, key, text, reader->place);
    if (key.setting->type.is_list)
        return add_to_list(reader, key, text);
    return config_fail(config, reader->place, "\"%s\" is already set at %s; keep one of the two",
                       key.setting->key, earlier->place);
}

static bool read_title(struct reader *reader, char *line)
{
    char *end = strrchr(line, ']');
    if (!end || end[1] != '\0')
        return config_fail(reader->config, reader->place,
                           "a section's title stands alone in brackets, as in [cache]");
    *end = '\0';
    reader->last_key.setting = NULL;
    reader->section = section_find(reader->config, line + 1, reader->place, true);
    return reader->section != NULL;
}

/* A list continues after a line that ends in a comma. */
static bool continues_list(const struct reader *reader, const char *line)
{
    if (!reader->last_key.setting || !reader->last_key.setting->type.is_list || strchr(line, '='))
        return false;
    const char *so_far = key_text(reader->last_key);
    return so_far[strlen(so_far) - 1] == ',';
}

static bool read_line(struct reader *reader)
{
    struct config *config = reader->config;
    bool binary = strlen(reader->lines.line) != reader->lines.length;
    char *line = text_uncomment(reader->lines.line);
    if (*line == '\0' && !binary)
        return true;
    reader->place = arena_printf(&config->arena, "%s:%" PRIu64, config->path, reader->lines.number);
    if (binary)
        return config_fail(config, reader->place, "this is not text: it holds a NUL byte");
    if (*line == '[' && !(continues_list(reader, line) && strchr(line, ':')))
        return read_title(reader, line);
    if (continues_list(reader, line))
        return add_to_list(reader, reader->last_key, line);
    ini_max_line = (int)strlen(line) + 4;
    size_t key_length = strcspn(line, "=:");
    bool spaced = strcspn(line, " \t") < key_length && !strchr(line, '=');
    if (!spaced && ini_parse_string(line, on_pair, reader) == 0)
        return true;
    return !config->error &&
           config_fail(config, reader->place, "expected KEY = VALUE or [SECTION], not \"%.80s\"",
                       excerpt_of(line).text);
}

bool config_read_file(struct config *config)
{
    int fd = open(config->path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return config_fail(config, config->path, "%s", strerror(errno));
    ini_allow_inline_comments = false;
    ini_use_stack = true;
    struct reader reader = {.config = config};
    lines_open(&reader.lines, fd);
    while (lines_next(&reader.lines) && read_line(&reader)) {
        if (reader.lines.bytes_read > FILE_SIZE_MAX)
            reader.lines.error = "the file is larger than 16 MiB";
    }
    if (reader.lines.error)
        config_fail(config, NULL, "%s:%" PRIu64 ": %s", config->path, reader.lines.number,
                    reader.lines.error);
    lines_close(&reader.lines);
    close(fd);
    return !config->error;
}
