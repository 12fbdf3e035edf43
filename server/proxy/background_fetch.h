/* Fetches that no client has asked for. Any process may send for one, and some worker does it. */
#pragma once

#include "server/proxy/fetch.h"

struct background_fetch {
    uint32_t scope;
    struct span url;
    struct span variant;    /* that the reply is to be of */
    bool unless_stored;     /* or being fetched; without this, the origin itself is asked */
    struct copy_age bounds; /* as in struct request, if there is a slot */
    unsigned slot;
    struct span slot_bytes; /* what the request begins with in that slot; may be empty */
};

/* A request that no client has made; NULL if it would be refused. `fields` are whole lines. */
struct request *background_request(uint32_t scope, const char *method, struct span url,
                                   struct span fields);

/* Does it in this process. `done` is as in struct fetch_params, and is not called if this returns
 * false: the URL cannot be fetched, the variant records a secret, or another fetch is running. */
bool background_fetch_start(const struct background_fetch *params, fetch_done *done, void *context);

/* The master makes the channel, and its children inherit both ends. */
extern int background_fetch_channel[2];
bool background_fetches_open(void);

/* Has this worker take background fetches from the channel, or stop. */
void background_fetches_listen(void);
void background_fetches_stop(void);

/* Returns false if it could not be sent. A `lock` other than 0 asks for the outcome. */
bool background_fetch_send(const struct background_fetch *params, uint16_t lock);

/* In place of a status. */
enum {
    BACKGROUND_FETCH_UNANSWERED,
    BACKGROUND_FETCH_FORBIDDEN
};

/* Returns false until it is known. */
bool background_fetch_outcome(const struct segment *segment, uint16_t lock, int *status,
                              enum uncacheable_reason *refusal);
