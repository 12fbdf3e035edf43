/* Finds out whether a path could be written, without creating anything. */
#pragma once

#include <stdbool.h>

/* Returns 0 if `path` could be opened or made, as a folder or as a file to write; otherwise returns
 * an errno. */
int path_check_writable(const char *path, bool is_folder);
