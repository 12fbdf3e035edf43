/* Answering a request with a representation: whole, in ranges, or as "not modified". */
#pragma once

#include "server/http/range.h"
#include "server/proxy/sender.h"

struct delivery {
    struct sender sender;
    uint64_t end;                /* of the present run of bytes, within the body */
    struct multipart *multipart; /* set for several ranges */
};

/* Sends the head of what the sender has been prepared for, and leaves the body to delivery_pump().
 */
void delivery_begin(struct delivery *delivery, struct reply *reply);

enum flow delivery_pump(struct delivery *delivery, struct reply *reply);

/* As sender_close(). */
void delivery_close(struct delivery *delivery);
