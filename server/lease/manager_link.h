/* What passes between a worker and the manager, which keeps the grantor's lease table. */
#pragma once

#include <netinet/in.h>

#include "server/lease/fields.h"

/* Comes with a new connection to the manager. Without a holder it is a worker's own. */
struct link_hello {
    uint64_t holder, session;
};

/* The master makes the channel, and its children inherit both ends. */
extern int manager_sockets[2];
bool manager_sockets_open(void);

/* Returns a descriptor, or -1. While there is no manager, the connection waits for the next. */
int manager_connect(struct link_hello hello);

/* For the manager. Returns -1 if none is waiting. */
int manager_accept(struct link_hello *hello);

/* From a worker, followed by the key, and for a confirmation the version's three texts. The manager
 * answers each request, in order, with a struct grant. */
struct lease_message {
    struct lease_request lease_request;
    struct in6_addr address;
    struct grant grant;   /* that is confirmed; its session is 0 in a request */
    uint64_t fingerprint; /* 0 if no lease was given */
    uint32_t scope;
    uint32_t lengths[4];
};

enum {
    LEASE_MESSAGE_TEXT_MAX = 16 * 1024
};
