/* The hooks of leases, and the loop of the lease manager. */
#include "server/lease/feature.h"

#include <errno.h>
#include <sys/random.h>

#include "server/instance/state.h"
#include "server/lease/granting.h"
#include "server/lease/grantor.h"
#include "server/lease/holder_channels.h"
#include "server/lease/holder_ranking.h"
#include "server/lease/holding.h"
#include "server/lease/manager_link.h"
#include "server/master/logging.h"
#include "server/master/shared_descriptors.h"
#include "server/worker/worker.h"
#include "shm/base/clock.h"

/* Leases are no source of replies. They only change the request that goes to the next source. */
static struct upstream_request *open_source(struct upstream_params *params)
{
    granting_amend_params(params);
    holding_amend_params(params);
    return NULL;
}

static bool open_manager_sockets(struct error *failure)
{
    if (!manager_sockets_open())
        return fail_because(failure, "cannot make a socket pair: %s", strerror(errno));
    shared_descriptors_add(manager_sockets, 2);
    return true;
}

/* Records in the segment which roles the configuration gives this server. */
static void apply(void)
{
    struct lease_state *state = &proxy.segment->header->leases;
    struct purge_ring *ring = &proxy.segment->header->purge_ring;
    bool holding = config_holds_leases(proxy.config);
    bool granting = config_grants_leases(proxy.config);
    if (holding && !state->holder) {
        if (getrandom(&state->holder, sizeof state->holder, 0) < 0)
            state->holder = proxy.segment->seed;
        state->holder = state->holder >> 1 | 1; /* never 0, and below 2^63 */
        state->reads.since_ms = clock_ms();
    }
    /* With a new segment, an earlier run may have sent a pong a moment ago that holders still
     * trust. */
    if (granting && ring->promised_until_ms == 0)
        ring->promised_until_ms = clock_ms() + 2 * proxy.config->leases.heartbeat;
    state->holding = holding;
    ring->wants_all = state->granting = granting;
}

/* The manager stops without draining, since the lease table may be lost at any time. */
static void manage(void)
{
    struct lease_state *state = &proxy.segment->header->leases;
    state->manager = proxy.store.slot_index;
    if (state->granting)
        grantor_open();
    if (state->holding) {
        channels_open();
        holder_ranking_open();
    }
    while (proxy.phase == PHASE_SERVING) {
        grantor_poll();
        channels_poll();
        worker_turn();
    }
    grantor_close();
}

static int run_manager(void)
{
    return worker_run(
        &(struct worker_setup){.loop = master.loop, .logger = logging_socket(), .serve = manage});
}

struct feature lease_feature = {
    .admit = granting_admit,
    .check_freshness = holding_check_freshness,
    .looked_up = holding_count_read,
    .open_source = open_source,
    .store = holding_add_lease_tag,
    .edit_reply = granting_edit_reply,
    .end = granting_end,
    .open = open_manager_sockets,
    .apply = apply,
    /* The manager stops first because its channels are tunnels through the workers, which would
       otherwise wait for them to end. */
    .helper = {.role = LEASE_MANAGER_ROLE,
               .title = "lease manager",
               .run = run_manager,
               .stops_first = true},
};
