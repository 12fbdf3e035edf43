/* The cap on connections from one address, over all workers. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

/* Counts a connection, unless that would pass the cap. */
bool crowd_admit(const struct in6_addr *address);
void crowd_leave(const struct in6_addr *address);
