/* Reads a list file line by line, and reports an error with the file's name and line number. */
#include "server/config/listfile.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "server/config/settings.h"
#include "shm/text/lines.h"
#include "shm/text/words.h"

bool listfile_read(struct config *config, const char *path, const char *place, line_handler *handle,
                   void *context)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return config_fail(config, place, "cannot read %s: %s", path, strerror(errno));
    struct lines lines;
    lines_open(&lines, fd);
    while (lines_next(&lines)) {
        bool binary = strlen(lines.line) != lines.length;
        char *line = text_trim(lines.line);
        if (binary)
            lines.error = "this is not text: it holds a NUL byte";
        else if (*line)
            lines.error = handle(context, line, lines.number);
    }
    if (lines.error)
        config_fail(config, NULL, "%s:%" PRIu64 ": %s", path, lines.number, lines.error);
    lines_close(&lines);
    close(fd);
    return !config->error;
}
