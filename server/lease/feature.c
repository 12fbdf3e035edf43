#include "server/lease/feature.h"

#include <sys/random.h>

#include "shm/clock.h"

void leases_prepare(const struct segment *segment, const struct config *config)
{
    struct lease_state *state = &segment->header->leases;
    struct purge_ring *ring = &segment->header->purge_ring;
    bool holding = false;
    bool granting = false;
    for (size_t i = 0; i < config->rules.count; i++)
        holding |= rule_asks_for_leases(config->rules.items[i]);
    for (size_t i = 0; i < config->sites.count; i++)
        granting |= config->sites.items[i].config->leases != 0;
    if (holding && !state->holder) {
        if (getrandom(&state->holder, sizeof state->holder, 0) < 0)
            state->holder = segment->seed;
        state->holder = state->holder >> 1 | 1;
        state->reads.since_ms = clock_ms();
    }
    /* A server whose segment is lost may have sent a heartbeat a moment ago. */
    if (granting && ring->promised_until_ms == 0)
        ring->promised_until_ms = clock_ms() + 2 * config->leases.heartbeat;
    state->holding = holding;
    ring->wants_all = state->granting = granting;
}
