/* What leases keep in a request. */
#pragma once

#include "server/lease/fields.h"
#include "server/request/feature.h"

extern struct feature lease_feature;

/* For a lease that we are asked for. */
struct granting {
    bool is_asked, is_confirmed;
    struct lease_request lease_request;
    struct grant grant;
    struct task *waiting; /* the client's, until the manager has answered */
    int64_t until_ms;
    uint64_t number; /* among this worker's */
    TAILQ_ENTRY(granting) link;
};

/* For one that we ask for. */
struct holding {
    struct upstream_filter filter;
    const struct request *request;
    bool declined; /* the object is not worth one */
    int64_t asked_ns;
    int64_t held_ns; /* when the copy that we hold was asked for; 0 if there is none */
    struct grant grant;
};

struct lease_feature_state {
    struct granting granting;
    struct holding holding;
};

static inline struct lease_feature_state *lease_feature_state_of(const struct request *request)
{
    return request->feature_states[lease_feature.index];
}
