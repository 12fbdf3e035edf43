/* Fetches that no client has asked for. Any process may send one through a channel, and whichever
 * worker reads it carries it out. */
#pragma once

#include "server/proxy/fetch.h"

struct background_fetch {
    uint32_t scope;
    struct span url;
    struct span variant; /* as entry_variant() gives it; the request's fields are made from this */
    /* Nothing is done if the lookup hits or the object is being fetched. Without this, the origin
     * is always asked. */
    bool only_on_miss;
    /* The caller wants only to learn the present version. A partly stored entry may then be
     * revalidated too, and a new body is stored as for a client that has left. */
    bool only_checks;
    bool must_refetch;              /* as in struct request */
    struct copy_age oldest_allowed; /* as in struct request; used only with `feature_state_bytes` */
    unsigned feature_index;
    struct span feature_state_bytes; /* the request's initial state for the feature at
                                        `feature_index`; may be empty */
};

/* Makes a request that has no client. Returns NULL if the rules refuse it. `fields` are header
 * lines. */
struct request *background_request(uint32_t scope, const char *method, struct span url,
                                   struct span fields);

/* Starts the fetch in this process. Returns false, and never calls `done`, if the URL cannot be
 * fetched, if `only_on_miss` applies, or if the variant has only the hash of a field, such as a
 * login, that would have to be sent. */
bool background_fetch_start(const struct background_fetch *params, fetch_done *done, void *context);

/* The master makes the channel, and its children inherit both ends. */
extern int background_fetch_channel[2];
bool background_fetches_open(void);

/* These make this worker start and stop taking fetches from the channel. */
void background_fetches_listen(void);
void background_fetches_stop(void);

/* Returns false if the fetch could not be sent. An `id` other than 0 has its outcome recorded. */
bool background_fetch_send(const struct background_fetch *params, uint16_t id);

/* An outcome has one of these in place of a status if no usable reply came. */
enum {
    BACKGROUND_FETCH_UNANSWERED,
    BACKGROUND_FETCH_NOT_STARTED
};

/* Reads the outcome of the fetch that was sent with `id`. Returns false until there is one. */
bool background_fetch_outcome(const struct segment *segment, uint16_t id, int *status,
                              enum uncacheable_reason *uncacheable_reason);
