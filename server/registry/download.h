/* The body of an upstream's reply: verifying its digest, and resuming it where it breaks off. */
#pragma once

#include "server/registry/probe.h"

struct download_params {
    struct probe *probe; /* whose call has the reply; the download takes that call over */
    /* The head to store the reply under, needed only while opening. If it is empty, the reply is
     * only passed on. */
    struct span stored_head;
    struct digest expected; /* may be none */
    /*
     * A stored index is dropped when the head of a newer one comes. With this set, the head is held
     * back until the first megabytes of the body have come too. If those break off or stall, the
     * call fails without a reply, and the stored index is still there to fall back on.
     */
    bool buffers_start;
    void (*notify)(void *owner);
    void *owner;
};

/* The call may have its reply, or have failed, at once. */
struct call *download_open(const struct download_params *params);

/* Has a call from download_open() failed for want of its digest, and not by breaking off? */
bool download_has_wrong_digest(const struct call *call);
