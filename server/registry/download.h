/* A download reads the body of an upstream's reply. It verifies the body's digest, and asks for the
 * rest if the upstream breaks off. */
#pragma once

#include "server/registry/probe.h"

/* When the owner is given the reply's head. */
enum download_start {
    START_AT_ONCE,
    /* Once the whole body has come, or its first megabytes. If the upstream breaks off before then,
     * the download fails without a reply, and nothing that is stored has been replaced. */
    START_BUFFERED,
    START_BUFFERED_BRIEFLY, /* likewise, and a pause of a few seconds counts as breaking off */
};

struct download_params {
    struct probe *probe; /* the download takes over `probe->upstream` */
    /* The head to store the reply under, needed only while opening. If it is empty, the reply is
     * only passed on. */
    struct span stored_head;
    struct digest expected; /* empty if no digest is known */
    enum download_start start;
    void (*notify)(void *owner);
    void *owner;
};

/* The result may already have its reply, or have failed. */
struct upstream_request *download_open(const struct download_params *params);

/* Has the download failed because its digest did not match, and not by breaking off? */
bool download_has_wrong_digest(const struct upstream_request *upstream);
/* Returns the digest of the whole body, which is empty until the body has ended. */
const struct digest *download_digest(const struct upstream_request *upstream);
