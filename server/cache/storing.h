/* Deciding whether a reply is stored, and in what form. */
#pragma once

#include "server/http/storable.h"
#include "server/request/lifetime.h"
#include "server/request/source.h"
#include "shm/store/fill.h"

/* A reply whose head has just come. */
struct fetched_reply {
    const struct request *request;
    const struct head *head;
    const struct provenance *provenance;
    uint64_t length;         /* of the body, or LENGTH_UNKNOWN */
    struct moment requested; /* when the upstream request was sent */
};

/* Returns why the reply may not be stored, or CACHEABLE and the `object` that it makes. The object
 * points into `text`, which must be empty, and into the request. */
enum uncacheable_reason storing_describe_object(const struct fetched_reply *fetched,
                                                struct new_object *object, struct buffer *text);

/* Returns why the upstream's reply may not be stored, whatever its length; or CACHEABLE. */
enum uncacheable_reason storing_check(const struct request *request,
                                      const struct upstream_request *upstream);

/* Leaves a hit-for-miss record, which says why the request's key was not stored. Later requests
 * then need not wait for each other's fetches. CACHEABLE erases the record. */
void storing_record_hit_for_miss(const struct request *request,
                                 enum uncacheable_reason uncacheable_reason);

/* Returns the reason in a recent hit-for-miss record of the request's key, or else CACHEABLE. */
enum uncacheable_reason storing_hit_for_miss(const struct request *request);
