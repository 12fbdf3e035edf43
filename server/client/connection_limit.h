/* The cap on connections from one address, over all workers. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

/* Counts a connection and returns true, unless that would pass the cap. */
bool connection_limit_admit(const struct in6_addr *address);
/* Call once for each admitted connection, when it closes. */
void connection_limit_leave(const struct in6_addr *address);
