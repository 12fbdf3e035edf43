/*
 * The keys of TLS session tickets, with which a client resumes a session. The master makes them and
 * replaces them, in memory that its children share. So any worker takes a ticket, also after a
 * reload. The keys are never written to a file, and end with the master.
 */
#pragma once

#include <stdint.h>

struct ssl_ctx_st;

enum {
    TICKET_KEY_MS = 60 * 60 * 1000, /* how long one key makes new tickets */
    TICKET_LIFETIME_MS = 2 * TICKET_KEY_MS,
};

/* Has a server's context use the keys. The first call makes them, and must precede the fork of any
 * worker that is to share them. */
void tls_tickets_enable(struct ssl_ctx_st *context);

/* Replaces the current key if its time is over, and erases the keys whose tickets have all expired.
 * Only the master calls this. */
void tls_tickets_rotate(int64_t now_ms);
