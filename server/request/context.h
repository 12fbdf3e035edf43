/* What all requests of one process share. The master and its helpers use the cache through it
 * too. */
#pragma once

#include <time.h>

#include "server/config/config.h"

#include "shm/store/store.h"

enum phase {
    PHASE_SERVING,
    PHASE_RETIRING, /* other workers have taken over; each connection ends after its next reply */
    PHASE_STOPPING,
};

struct proxy {
    const struct config *config;
    const struct segment *segment;
    struct store store; /* this process's handle on the top tier */
    const int *wakeups; /* for each slot, an eventfd that wakes its process */
    enum phase phase;
};

extern struct proxy proxy;

static inline void proxy_count(enum counter counter, uint64_t amount)
{
    slot_count(proxy.store.slot, counter, amount);
}

static inline const struct live_settings *live_settings(void)
{
    return &proxy.segment->header->live;
}

/* Has a reload changed the rules or lists since this process was started? */
static inline bool rules_are_outdated(void)
{
    return live_settings()->rules_digest != proxy.config->rules_digest;
}

/* The segment and the HTTP code know nothing of each other, so each has its own view of bytes. */
static inline struct span span_of(struct bytes bytes)
{
    return (struct span){bytes.data, bytes.length};
}

static inline struct bytes bytes_of(struct span span)
{
    return (struct bytes){span.data, span.length};
}
