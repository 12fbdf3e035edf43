#include "server/instance/paths.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/http/buffer.h"
#include "server/io/memory.h"

/* Opening a file makes it where a dangling link leads. Making a folder does not. */
static int check_new_path(const char *path, bool is_folder)
{
    char target[PATH_MAX] = "";
    bool is_link = readlink(path, target, sizeof target - 1) > 0;
    char *copy = must_have(strdup(path));
    const char *folder = dirname(copy);
    struct buffer led_to = {0};
    buffer_printf(&led_to, "%s/%s", *target == '/' ? "" : folder, target);
    int error = is_link ? is_folder ? ENOENT : path_check_writable(buffer_text(&led_to), false)
                : !is_folder && path[strlen(path) - 1] == '/' ? EISDIR
                : access(folder, W_OK | X_OK) == 0            ? 0
                                                              : errno;
    buffer_free(&led_to);
    free(copy);
    return error;
}

int path_check_writable(const char *path, bool is_folder)
{
    struct stat status;
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode) != is_folder)
        return is_folder ? ENOTDIR : EISDIR;
    if (access(path, is_folder ? W_OK | X_OK : W_OK) == 0)
        return 0;
    return errno == ENOENT ? check_new_path(path, is_folder) : errno;
}
