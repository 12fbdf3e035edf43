/* A responder that parses nothing and sends one canned reply for each read. It is the limit for a
 * server that copies, and it also plays the origin. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

struct bare {
    int listener;
    const char *reply;
    size_t length;
    _Atomic unsigned long *served; /* in memory shared with the parent */
};

/* Never returns. */
void bare_serve(const struct bare *bare);
