/* A mock server's own count of the body bytes that it has sent, for comparing with the savings. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

extern struct sent_bytes {
    _Atomic long long all;
    /* Those that may never have been received: the last reply of each connection that has ended,
     * unless an audit has come in between. */
    _Atomic long long doubtful;
    _Atomic unsigned audits; /* the auditor raises this once it has found the counts to agree */
} sent_bytes;

/* The thread of a connection calls the first for each request, and the second before it sends. */
void sent_bytes_begin_reply(void);
void sent_bytes_add(size_t length);

/* How much more than it was sent a server may report. It counts the unread bytes of a cut reply
 * with their chunk lines and TLS records. */
static inline long long sent_bytes_framing(long long doubtful)
{
    return doubtful > 0 ? 128 + doubtful / 256 : 0;
}
