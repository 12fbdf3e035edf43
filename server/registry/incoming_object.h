/* Turning the upstream's last reply into what the client gets, and what is stored. */
#pragma once

#include "server/registry/download.h"

/* struct download_params explains `start`, `notify` and `owner`. */
struct incoming_object_params {
    struct probe *probe; /* It must have a reply. */
    /* When an anonymous request was offered the content; 0 to go by a peer's proof, or to store it
     * as private. */
    int64_t proved_public_ns;
    enum download_start start;
    void (*notify)(void *owner);
    void *owner;
};

/* Opens a download. `*body_id` is set to the new object's, or to 0 if the reply is only passed on.
 */
struct upstream_request *incoming_object_open(const struct incoming_object_params *params,
                                              uint64_t *body_id);
