/* hosts(5). We read it ourselves, since c-ares 1.32 and later merge lines that share an alias. */
#pragma once

#include "server/io/dns.h"

/* Adds the addresses that it gives for `name`. CARES_HOSTS names another file than /etc/hosts. */
void hosts_file_find(const char *name, struct dns_answer *answer);
