/* Reads and writes the lines of a channel, at either end. cachectl-leases(7) defines them. */
#pragma once

#include "server/http/span.h"
#include "server/io/stream.h"

enum channel_verb {
    /* A holder sends these. */
    VERB_PING,
    VERB_ACK,
    VERB_RENEW,
    VERB_RELEASE,
    /* A grantor sends these. */
    VERB_PONG,
    VERB_DROP,
    VERB_RENEWED,
    VERB_GONE,

    VERB_UNKNOWN,
};

/* A line as the other machine sent it. Nothing in it has been checked. */
struct channel_line {
    enum channel_verb verb;
    uint64_t number; /* the word after the verb; 0 if that is missing or is no number */
    struct span rest;
};

/* Writes `count` whole lines, and adds them to the statistics. */
void channel_send(struct stream *stream, struct span lines, unsigned count);

/* Calls `take` on each whole line that has come; `take` must not close the stream. Returns false if
 * the channel has ended or failed, or if the other end has passed a limit. */
bool channel_receive(struct stream *stream, void (*take)(void *context, struct channel_line line),
                     void *context);
