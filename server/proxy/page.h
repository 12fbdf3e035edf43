/* Replies that we make up ourselves. Those of failures are plain text, so nothing in them can be
 * markup. */
#pragma once

#include "server/request/reply.h"

struct page {
    int status;
    const char *type;   /* NULL for plain text */
    struct span fields; /* whole lines */
    struct span body;
};

void page_send(struct reply *reply, const struct page *page);
void page_send_failure(struct reply *reply, const struct failure *failure);
