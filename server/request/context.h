/* What all requests of one worker share. The master and its helpers use the cache through it too.
 */
#pragma once

#include <time.h>

#include "server/config/config.h"
#include "server/request/tier.h"
#include "shm/store/store.h"

enum phase {
    PHASE_SERVING,
    PHASE_RETIRING, /* other workers have taken over; each connection ends after its next reply */
    PHASE_STOPPING,
};

struct proxy {
    const struct config *config;
    const struct segment *segment;
    struct store store;
    const int *wakeups; /* an eventfd for each slot */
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

/* That of the entry's tier. */
static inline struct store *store_of(const struct entry *entry)
{
    return entry->meta.on_disk && tier ? tier->index : &proxy.store;
}

/* In the second tier, only its state means anything. */
static inline struct body *body_of(const struct entry *entry)
{
    return entry_body(&store_of(entry)->segment->pool, entry);
}

/* Unpins `*entry`, if there is one, and forgets it. */
static inline void entry_drop(struct entry **entry)
{
    if (*entry)
        store_release(store_of(*entry), *entry);
    *entry = NULL;
}

/* Passes NULL through. */
static inline struct entry *entry_hold(struct entry *entry)
{
    return entry ? store_retain(store_of(entry), entry) : NULL;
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
