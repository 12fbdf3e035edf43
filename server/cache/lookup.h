/* Finding what is stored for a request, and what it is good for (RFC 9111 section 4). */
#pragma once

#include "server/http/range.h"
#include "server/request/outcome.h"
#include "server/request/request.h"
#include "shm/object/entry.h"

struct lookup {
    enum handling handling; /* HANDLED_HIT, or why the request must go forward */
    /* Pinned, or NULL. For a hit, the answer. For FORWARD_STALE and FORWARD_REQUEST, a complete
     * reply to revalidate. For FORWARD_PARTIAL, one that `gap` could be added to. */
    struct entry *entry;
    struct range gap;   /* the first bytes that it lacks and the request wants */
    bool needs_refresh; /* a hit within stale-while-revalidate */
    /* Equal for requests that one fetch is likely to answer. Not set for a plain hit. */
    uint64_t fetch_id;
};

struct lookup lookup_request(const struct request *request);

/* For a source that chooses among copies itself: could `entry` answer the request, if its variant
 * and its age were right? */
bool lookup_could_use(const struct request *request, const struct entry *entry);

/* The first gap in what `request` wants of an entry of the second tier; empty if there is none. */
struct range lookup_gap(const struct request *request, const struct entry *entry);

/* The entry of the second tier that the 206 `reply` is a part of, pinned; or NULL. */
struct entry *lookup_whole_of(const struct request *request, const struct head *reply,
                              const struct provenance *provenance, uint64_t total);

/* Where a body that has outgrown memory goes on, pinned; or NULL. */
struct entry *lookup_continuation(const struct entry *abandoned);
