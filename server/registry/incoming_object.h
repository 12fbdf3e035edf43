/* Turns a probe's last reply into the download that the client gets and the cache stores. */
#pragma once

#include "server/registry/download.h"

/* struct download_params explains `start`, `notify` and `owner`. */
struct incoming_object_params {
    struct probe *probe; /* must have a reply */
    /* When the anonymous request that was offered the content was sent. If this is 0, the object
     * keeps a peer's proof, or else is stored as private. */
    int64_t proved_public_ns;
    enum download_start start;
    bool is_only_relayed; /* as in struct stored_head_params */
    void (*notify)(void *owner);
    void *owner;
};

/* Opens a download. `*body_id` is set to the new object's, or to 0 if the reply is only
 * passed on. */
struct upstream_request *incoming_object_open(const struct incoming_object_params *params,
                                              uint64_t *body_id);
