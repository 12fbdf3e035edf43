/*
 * The source of a registry's objects. It takes up to three steps:
 *
 * 1. A HEAD as anybody, to learn whether the object is public.
 * 2. A HEAD as the client, to learn whether it may have the copy that we hold.
 * 3. A GET of the whole, whose reply is labelled and checked.
 *
 * Either HEAD may confirm the copy, and the core then sees a 304.
 */
#pragma once

#include "server/io/loop.h"
#include "server/registry/checked_body.h"
#include "server/registry/login_call.h"

enum source_step {
    STEP_PROBING,
    STEP_CHECKING,
    STEP_ASKING,
    STEP_READING,
    STEP_RESUMING, /* after the upstream has broken off */
    STEP_OVER,     /* the outcome is set, and the owner is told by the timer */
};

/* How to ask about an object without fetching it. Each is tried if the one before does not tell. */
enum inquiry {
    INQUIRY_HEAD, /* whose redirect is not followed */
    INQUIRY_FOLLOWED_HEAD,
    INQUIRY_FIRST_BYTE, /* a URL may be signed for GET alone */
};

struct registry_call {
    struct call call;
    struct order order; /* whose fields are in `fields` */
    struct buffer fields;
    struct registry_slot *slot;
    enum source_step step;
    enum asker asker;
    enum inquiry inquiry;
    struct call *inner;
    struct timer timer;
    int64_t asked_ns;

    struct entry *copy;      /* that the upstream may confirm; pinned, or NULL */
    struct head probe;       /* the answer to anybody; its status is 0 if there was none */
    bool probe_was_led_away; /* so it counts only for a body of the length that it gives */
    struct buffer redirects; /* that the probe has followed, and later the reply */
    bool passes_range;       /* the client's own, with no storing */

    struct head head; /* that `call.reply` shows, unless that is the inner call's */
    struct span own_body;
    struct checked_body body;
    uint64_t resumed_at;
};

/* The `open_source` hook. */
struct call *source_open(struct order *order);

/* Between source.c, which finds the answer, and source_body.c, which reads it. */
void source_open_inner(struct registry_call *own, struct order order);
void source_close_inner(struct registry_call *own);
/* Shows the inner call's reply as ours: under `head`, or if that is empty, as it is and for one. */
void source_begin_body(struct registry_call *own, struct span head, struct digest expected);
void source_follow_body(struct registry_call *own);
struct span source_peek(struct call *call);
void source_consume(struct call *call, size_t length);
