/* Finding out whether a server would start, without starting it or creating anything. */
#pragma once

#include "server/config/config.h"
#include "server/master/error.h"
#include "server/master/sockets.h"

bool preflight(struct config *config, struct error *failure);

/* 0 if `path` could be opened or made, as a folder or as a file to write; otherwise an errno. */
int path_check_writable(const char *path, bool is_folder);

/* Is a server of that name running, and as which user? */
enum running instance_find_running(const char *name);
