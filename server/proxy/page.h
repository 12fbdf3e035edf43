/* Replies that the proxy writes itself. Error pages are plain text, so nothing in them can be taken
 * for markup. */
#pragma once

#include "server/request/reply.h"

struct page {
    int status;
    const char *type;   /* NULL for plain text */
    struct span fields; /* further header lines */
    struct span body;
};

void page_send(struct reply *reply, const struct page *page);

/* At a site, a failure to fetch is only summarised on the page, and its detail is logged. */
void page_send_failure(struct reply *reply, const struct failure *failure);
