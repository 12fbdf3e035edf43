/* Where both programs look for their configuration when none is named. */
#pragma once

#include <stddef.h>
#include <unistd.h>

/* Returns the path of the default configuration file, or NULL if there is no such file. */
static inline const char *default_config_path(void)
{
    if (access("cachectl.conf", F_OK) == 0)
        return "cachectl.conf";
    return access("/etc/cachectl.conf", F_OK) == 0 ? "/etc/cachectl.conf" : NULL;
}
