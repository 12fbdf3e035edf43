/* Connections from a grantor's workers to its lease manager, and the messages on them. A worker has
 * one connection of its own, and makes another for each channel that it tunnels to the manager. */
#pragma once

#include <netinet/in.h>

#include "server/lease/fields.h"

/* Says whose channel a new connection carries. Both are 0 for a worker's own connection. */
struct link_hello {
    uint64_t holder, session;
};

/* A socket pair over which the descriptors of new connections are passed to the manager. The master
 * makes the pair, and its children inherit both ends. */
extern int manager_sockets[2];
bool manager_sockets_open(void);

/* Returns a descriptor, or -1. While no manager runs, the connection waits for the next one. */
int manager_connect(struct link_hello hello);

/* Returns the manager's end of a new connection, or -1 if none is waiting. */
int manager_accept(struct link_hello *hello);

/* The texts that follow a message, in order. All but the key are those of a struct version, and are
 * empty unless the message confirms a lease. */
enum lease_text {
    LEASE_TEXT_KEY,
    LEASE_TEXT_URL,
    LEASE_TEXT_VARIANT,
    LEASE_TEXT_TAGS,
    LEASE_TEXTS,
};

/* A message from a worker. A request has no `grant.session`, and the manager answers each, in
 * order, with a struct grant. A confirmation says what became of a grant, and gets no answer. */
struct lease_message {
    struct lease_request lease_request;
    struct in6_addr address; /* the holder's, in a request */
    struct grant grant;
    uint64_t fingerprint; /* of the version that was sent; 0 if the lease was not passed on */
    uint32_t scope;
    uint32_t lengths[LEASE_TEXTS];
};

enum {
    LEASE_MESSAGE_TEXT_MAX = 16 * 1024 /* for all the texts of a message together */
};
