/* Writes a list of domains to a new file. */
#include "tui/squid/list_file.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "tui/squid/output.h"

static bool holds(const char *path, const char *text)
{
    struct strings lines = {0};
    return !squid_read_list(path, &lines) && strcmp(strings_join(lines, "\n"), text) == 0;
}

const char *list_file_write(const char *folder, const char *name, struct strings domains)
{
    char real[PATH_MAX];
    if (!realpath(folder, real))
        return NULL;
    const char *text = strings_join(domains, "\n");
    const char *path = scratch_printf("%s/%s-%08x.txt", real, name, XXH32(text, strlen(text), 0));
    if (!output_can_list_path(path))
        return NULL;
    FILE *file = fopen(path, "wxe");
    if (!file) /* An earlier import may have written the same list. */
        return errno == EEXIST && holds(path, text) ? path : NULL;
    bool is_written = fprintf(file, "%s\n", text) > 0;
    if (fclose(file) == 0 && is_written)
        return path;
    unlink(path);
    return NULL;
}
