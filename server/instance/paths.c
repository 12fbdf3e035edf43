/* Predicts whether open(2) or mkdir(2) would succeed on a path. */
#include "server/instance/paths.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/http/buffer.h"
#include "server/io/memory.h"

/* Checks a path at which nothing exists. If the path is a dangling symbolic link, open(2) creates
 * the file where the link leads, but mkdir(2) fails. */
static int check_new_path(const char *path, bool is_folder)
{
    char target[PATH_MAX] = "";
    bool is_link = readlink(path, target, sizeof target - 1) > 0;
    char *copy = must_have(strdup(path));
    const char *folder = dirname(copy);
    int error;
    if (is_link && is_folder) {
        error = ENOENT;
    } else if (is_link) {
        struct buffer led_to = {0};
        buffer_printf(&led_to, "%s/%s", *target == '/' ? "" : folder, target);
        error = path_check_writable(buffer_text(&led_to), false);
        buffer_free(&led_to);
    } else if (!is_folder && path[strlen(path) - 1] == '/') {
        error = EISDIR;
    } else {
        error = access(folder, W_OK | X_OK) == 0 ? 0 : errno;
    }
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
