/* Whatever is imported must be a configuration that the server reads. */
#include <stdio.h>
#include <stdlib.h>

#include "server/config/config.h"
#include "tests/fuzz/fuzz.h"
#include "tui/squid/import.h"

static const char *path_of(int fd)
{
    static char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    return path;
}

/* An input must not have us read this machine's files. */
static bool names_a_file(const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        if (data[i] == '"' || data[i] == '\'' || data[i] == 0xe2 || data[i] == '\0')
            return true;
    char *text = strndup(span_of_input(data, size).data, size);
    bool names = strcasestr(text, "include") || strstr(text, "ncsa") || strstr(text, "parameters");
    free(text);
    return names;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (names_a_file(data, size))
        return 0;
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    bool is_imported = squid_import(path_of(file_of_input(data, size)), NULL, out, stderr);
    fclose(out);
    if (is_imported) {
        struct config *config =
            config_load(&(struct config_source){path_of(file_of_input(text, length))});
        assert(!config->error);
        config_free(config);
    }
    free(text);
    return 0;
}
