/* The entries of a [list] section, which the server reads and import-squid writes. */
#pragma once

#include <stdbool.h>

/* Is `text` a host, or a domain with a leading dot? An IPv6 address stands in brackets. */
bool list_entry_is_valid(const char *text);
