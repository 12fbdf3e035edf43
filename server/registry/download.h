/* The body of an upstream's reply: verifying its digest, and resuming it where it breaks off. */
#pragma once

#include "server/registry/probe.h"

/* When the reply's head is shown. */
enum download_start {
    START_AT_ONCE,
    /* Once the body has come, or its first megabytes. If they break off, the call fails without a
     * reply. Until then nothing that is stored has been replaced. */
    START_BUFFERED,
    START_BUFFERED_BRIEFLY, /* the same, and a pause of a few seconds counts as breaking off */
};

struct download_params {
    struct probe *probe; /* whose call has the reply; the download takes that call over */
    /* The head to store the reply under, needed only while opening. If it is empty, the reply is
     * only passed on. */
    struct span stored_head;
    struct digest expected; /* may be none */
    enum download_start start;
    void (*notify)(void *owner);
    void *owner;
};

/* The call may have its reply, or have failed, at once. */
struct upstream_request *download_open(const struct download_params *params);

/* Has a call from download_open() failed because its digest did not match, and not by breaking off?
 */
bool download_has_wrong_digest(const struct upstream_request *upstream);
/* The digest of the whole body, or none while that has yet to come. */
const struct digest *download_digest(const struct upstream_request *upstream);
