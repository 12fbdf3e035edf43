#include "server/cluster/feature.h"

#include <errno.h>

#include "server/cluster/agent.h"
#include "server/cluster/peer_request.h"
#include "server/cluster/peer_source.h"
#include "server/cluster/peers.h"
#include "server/config/cluster.h"
#include "server/config/settings.h"
#include "server/io/tls.h"
#include "shm/base/clock.h"

static struct hmac_key key_for(struct config *config, struct span secret, const char *use)
{
    return hmac_key_derive(
        secret, span_from(arena_printf(&config->arena, "%s of %s", use, config->cluster.name)));
}

static void load(struct config *config)
{
    static_assert((int)HMAC_KEY_SIZE == (int)TLS_KEY_SIZE, "one serves as the other");
    const struct cluster_config *cluster = &config->cluster;
    struct span secret = secret_read(config, &cluster->section, &cluster->secret_file);
    if (!secret.data)
        return;
    struct cluster_credentials *credentials = arena_allocate(&config->arena, sizeof *credentials);
    struct hmac_key *tls_key = arena_allocate(&config->arena, sizeof *tls_key);
    config->feature_states[cluster_feature.index] = credentials;
    credentials->key = key_for(config, secret, "seals"); /* the word is part of the protocol */
    *tls_key = key_for(config, secret, "TLS");
    credentials->tls =
        arena_own(&config->arena, tls_shared_key_context(tls_key->bytes), tls_free_context);
    credentials->redis_password =
        cluster->redis_password_file
            ? login_read(config, &cluster->section, &cluster->redis_password_file).data
            : cluster->redis.password;
    for (struct listener *each = config->listeners.items;
         each < config->listeners.items + config->listeners.count; each++) {
        if (each->service == SERVICE_PEERS) {
            each->tls = credentials->tls;
            each->is_tls_optional = !cluster->tls;
        }
    }
    if (!peer_summaries && !(peer_summaries = summaries_map()))
        config_fail(config, cluster->section.place,
                    "cannot map memory for the nodes' summaries: %s", strerror(errno));
}

static void apply(void)
{
    const struct segment *segment = proxy.segment;
    const struct config *config = proxy.config;
    struct cluster_state *state = &segment->header->cluster;
    bool enabled = config_is_clustered(config);
    struct live_settings *live = &segment->header->live;
    bool is_joining = !state->enabled;
    segment->header->purge_ring.wants_own = state->enabled = enabled;
    if (!enabled) {
        state->connected = false;
        live->unsure_ns = 0;
        return;
    }
    struct hmac mark =
        hmac_of(&cluster_credentials()->key, SPAN("mark"), span_from(config->cluster.node));
    uint64_t key_mark = cluster_hash(hmac_span(&mark));
    if (state->read.key_mark != key_mark) {
        state->read = (struct purges_read){key_mark};
        state->reached = 0;
        segment->header->purge_ring.passed_on = segment->header->purge_ring.end;
        state->clock_shift_ms = epoch_shift_ms();
        state->settled_ns = clock_ns();
        state->tables[0].places = state->tables[1].places = 0;
        state->edition++;
        is_joining = true;
    }
    if (is_joining) {
        live->unsure_ns = state->started_ns = clock_ns();
        state->caught_up_ns = 0;
    }
}

/* By then it has caught up with the cluster's purges, if it can. */
static bool is_ready(void)
{
    return proxy.segment->header->cluster.tried;
}

struct feature cluster_feature = {
    .identify = peer_request_identify,
    .admit = peer_request_admit,
    .looked_up = peers_assign_role,
    .open_source = peer_source_open,
    .edit_reply = peer_request_add_result,
    .end = peer_request_end,
    .load = load,
    .apply = apply,
    .is_ready = is_ready,
    /* It blocks on Redis and on its name. */
    .helper = {REDIS_AGENT_ROLE, "redis agent", agent_run, .blocks_ms = INT64_C(15) * 1000},
};
