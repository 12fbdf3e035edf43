/* Looks names up in hosts(5). We read the file ourselves, since c-ares 1.32 and later merge lines
 * that share an alias. */
#pragma once

#include "server/io/dns.h"

/* Adds the file's addresses for `name` to `answer`. CARES_HOSTS, if set, names the file in place of
 * /etc/hosts. */
void hosts_file_find(const char *name, struct dns_answer *answer);
