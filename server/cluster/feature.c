/* The cluster's table of hooks, and the hooks that run in the master. */
#include "server/cluster/feature.h"

#include <errno.h>

#include "server/cluster/agent.h"
#include "server/cluster/peer_request.h"
#include "server/cluster/peer_source.h"
#include "server/cluster/peers.h"
#include "server/cluster/replication.h"
#include "server/config/cluster.h"
#include "server/config/settings.h"
#include "server/io/tls.h"
#include "shm/base/clock.h"

/* Derives the key for one `use`. Clusters with different names get different keys. */
static struct hmac_key key_for(struct config *config, struct span secret, const char *use)
{
    return hmac_key_derive(
        secret, span_from(arena_printf(&config->arena, "%s of %s", use, config->cluster.name)));
}

/* Derives the keys from the secret, and sets up TLS on the port for peers. */
static void load(struct config *config)
{
    static_assert((int)HMAC_KEY_SIZE == (int)TLS_KEY_SIZE, "an HMAC key serves as the TLS key");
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
    /* The master maps the summaries once, and every child inherits the mapping. */
    if (!peer_summaries && !(peer_summaries = summaries_map()))
        config_fail(config, cluster->section.place,
                    "cannot map memory for the nodes' summaries: %s", strerror(errno));
    else if (!replication_map())
        config_fail(config, cluster->section.place, "cannot map memory for replication: %s",
                    strerror(errno));
}

/* Brings the cluster's state in the segment, which may be from an earlier run, into line with the
 * configuration. */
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
    /* With another secret, cluster name or node name, the recorded purges and nodes no longer
     * apply. */
    if (state->read.key_mark != key_mark) {
        state->read = (struct purges_read){.key_mark = key_mark};
        state->reached = 0;
        segment->header->purge_ring.passed_on = segment->header->purge_ring.end;
        state->clock_shift_ms = epoch_shift_ms();
        state->settled_ns = clock_ns();
        state->tables[0].places = state->tables[1].places = 0;
        state->edition++;
        is_joining = true;
    }
    /* What is stored must be revalidated until the agent has caught up with the purges. */
    if (is_joining) {
        live->unsure_ns = state->started_ns = clock_ns();
        state->caught_up_ns = 0;
    }
}

/* The node is ready once the agent has caught up with the cluster's purges, or has found that it
 * cannot. */
static bool is_ready(void)
{
    return proxy.segment->header->cluster.tried;
}

static void edit_reply(struct reply *reply, struct reply_head *head)
{
    peer_request_add_result(reply, head);
    replication_repair(reply, head->status);
}

/* The summaries take memory only as peers fill them. Each of ten peers with a million objects fills
 * half of one. */
static uint64_t shared_memory(void)
{
    return 5 * sizeof(struct summary);
}

struct feature cluster_feature = {
    .identify = peer_request_identify,
    .admit = peer_request_admit,
    .looked_up = peers_assign_role,
    .open_source = peer_source_open,
    .is_stored_elsewhere = peers_have_registry_object,
    .store = replication_order_for_new,
    .edit_reply = edit_reply,
    .end = peer_request_end,
    .load = load,
    .shared_memory = shared_memory,
    .apply = apply,
    .is_ready = is_ready,
    /* The agent blocks while it waits for Redis, and while it resolves Redis's host name. */
    .helper = {.role = REDIS_AGENT_ROLE,
               .title = "redis agent",
               .run = agent_run,
               .blocks_ms = INT64_C(15) * 1000},
};
