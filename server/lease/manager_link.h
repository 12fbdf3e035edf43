/* What passes between a worker and the clerk, which keeps the grantor's books. */
#pragma once

#include "server/io/stream.h"
#include "server/lease/table.h"
#include "server/request/request.h"
#include "shm/entry.h"

/* Comes with a new connection to the clerk. Without a holder it is a worker's own. */
struct introduction {
    uint64_t holder, session;
};

/* The master makes the channel, and its children inherit both ends. */
extern int clerk_channel[2];
bool clerk_channel_open(void);

/* Returns a descriptor, or -1. While there is no clerk, the connection waits for the next. */
int clerk_connect(struct introduction introduction);

/* For the clerk. Returns -1 if none is waiting. */
int clerk_accept(struct introduction *introduction);

/* From a worker, followed by the key, and for a confirmation the version's three texts. The clerk
 * answers each petition, in order, with a struct grant. */
struct memorandum {
    struct petition petition;
    struct in6_addr address;
    struct grant grant;   /* that is confirmed; its session is 0 in a petition */
    uint64_t fingerprint; /* 0 if no lease was given */
    uint32_t scope;
    uint32_t lengths[4];
};

enum {
    MEMORANDUM_TEXT_MAX = 16 * 1024
};

/* What tells one version of an object from another; 0 if nothing does. `entry` may be NULL. */
uint64_t fingerprint_of(const struct head *head, const struct entry *entry);
