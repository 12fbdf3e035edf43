/* Answering a request with a representation: whole, in ranges, or as "not modified". */
#pragma once

#include "server/http/range.h"
#include "server/proxy/sender.h"

struct delivery {
    struct sender sender;
    struct entry *original;      /* pinned if the sender has a derived object, and otherwise NULL */
    uint64_t end;                /* the offset within the body at which the present range ends */
    struct multipart *multipart; /* set if several ranges are sent */
};

/* Opens the sender for a stored reply, and counts the hit. */
void delivery_open_stored(struct delivery *delivery, struct reply *reply, struct entry *entry);

/* Sends the head, once sender_prepare() is done. delivery_pump() then sends the body. */
void delivery_begin(struct delivery *delivery, struct reply *reply);

enum flow delivery_pump(struct delivery *delivery, struct reply *reply);

/* The kernel must be done with what was sent. Closing a zeroed delivery does nothing. */
void delivery_close(struct delivery *delivery);
