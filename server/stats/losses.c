/* Adds up the bytes that the cache could not save, by cause, and lets old ones fade. */
#include "server/stats/losses.h"

#include "server/cache/tier.h"
#include "server/config/inspect.h"
#include "server/instance/state.h"
#include "shm/base/clock.h"
#include "shm/text/units.h"

enum {
    HALF_LIFE_MS = 3600 * 1000
};

/* A failed disk stores no object of any size, so the size limit is then not to blame for a loss. */
static bool disk_has_failed(void)
{
    return lower_store() && lower_store()->segment->header->disk.failure;
}

void losses_add(enum usage_kind kind, const char *name, const struct usage *usage)
{
    struct losses *losses = &master.segment.header->losses;
    uint64_t bytes = usage->figures[USAGE_BYTES];
    uint64_t band;
    if (kind == USAGE_HOST) {
        losses->all_bytes += bytes;
        losses->saved_bytes += usage_saved_bytes(usage);
    } else if (kind == USAGE_ABANDONED) {
        losses->abandoned_bytes += usage->figures[USAGE_FETCHED_BYTES];
    } else if (kind == USAGE_TOO_LARGE && parse_count(name, &band) && band < SIZE_BANDS) {
        losses->too_large[band] += disk_has_failed() ? 0 : bytes;
    } else if (kind == USAGE_TUNNELLED && strcmp(name, USAGE_OTHERS) != 0) {
        tunnel_host_find_or_add(losses->tunnelled, name)->bytes += bytes;
    }
}

/* Only evictions from the last tier count, since an object that leaves memory is not lost while the
 * disk has it. The segment's count goes back to zero at a repair. */
static void add_evicted(struct losses *losses)
{
    static uint64_t counted;
    const struct segment *last = tier_bottom()->store->segment;
    uint64_t returned = last->header->measures.returned_bytes;
    losses->evicted_bytes += returned - (returned >= counted ? counted : 0);
    counted = returned;
}

/* Forgets the objects that were too large once the size limit changes, and a tunnelled host once it
 * is inspected. */
static void forget_resolved_causes(struct losses *losses)
{
    static uint64_t max_object;
    if (max_object && max_object != config_max_object(master.config))
        memset(losses->too_large, 0, sizeof losses->too_large);
    max_object = config_max_object(master.config);
    for (size_t i = 0; i < TUNNEL_HOSTS; i++) {
        struct tunnel_host *host = &losses->tunnelled[i];
        struct authority authority = {.host = {host->name, strnlen(host->name, USAGE_NAME_SIZE)}};
        if (host->hash && inspect_find_host(master.config, &authority) != SIZE_MAX)
            *host = (struct tunnel_host){0};
    }
}

static void halve(struct losses *losses)
{
    losses->all_bytes /= 2;
    losses->saved_bytes /= 2;
    losses->abandoned_bytes /= 2;
    losses->evicted_bytes /= 2;
    for (unsigned band = 0; band < SIZE_BANDS; band++)
        losses->too_large[band] /= 2;
    for (size_t i = 0; i < TUNNEL_HOSTS; i++) {
        losses->tunnelled[i].bytes /= 2;
        losses->tunnelled[i].max_error /= 2;
    }
}

void losses_poll(void)
{
    static int64_t halved_ms;
    add_evicted(&master.segment.header->losses);
    forget_resolved_causes(&master.segment.header->losses);
    halved_ms = halved_ms ? halved_ms : clock_ms();
    if (clock_ms() < halved_ms + HALF_LIFE_MS)
        return;
    halved_ms = clock_ms();
    halve(&master.segment.header->losses);
}
