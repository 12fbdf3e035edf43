/* Finding what is stored for a request, and what it is good for (RFC 9111 section 4). */
#pragma once

#include "server/proxy/outcome.h"
#include "server/proxy/request.h"
#include "shm/entry.h"

struct lookup {
    enum handling handling; /* HANDLED_HIT, or why the request must go forward */
    /* Pinned, or NULL. For a hit, the answer. For FORWARD_STALE and FORWARD_REQUEST, a complete
     * reply to revalidate. For FORWARD_PARTIAL, a first part that the rest could be added to. */
    struct entry *entry;
    bool needs_refresh; /* a hit within stale-while-revalidate */
    uint64_t
        fetch_id; /* equal for requests that one fetch is likely to answer; not for a plain hit */
};

struct lookup lookup_request(const struct request *request);
