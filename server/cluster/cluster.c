#include "server/cluster/cluster.h"

#include "server/config/cluster.h"
#include "shm/clock.h"

bool credentials_load(struct config *config, struct credentials *credentials)
{
    const struct cluster_config *cluster = &config->cluster;
    struct span secret = secret_read(config, &cluster->secret_file);
    if (!secret.data)
        return false;
    credentials->key = hmac_key_derive(
        secret, span_from(arena_printf(&config->arena, "seals of %s", cluster->name)));
    credentials->tls_key = hmac_key_derive(
        secret, span_from(arena_printf(&config->arena, "TLS of %s", cluster->name)));
    credentials->redis_password = cluster->redis_password_file
                                      ? secret_read(config, &cluster->redis_password_file).data
                                      : cluster->redis.password;
    return !config->error;
}

static int64_t wall_clock_shift_ms(void)
{
    return time(NULL) * 1000 - clock_ms();
}

void cluster_prepare(const struct segment *segment, const struct config *config,
                     const struct credentials *credentials)
{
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
    struct hmac mark = hmac_of(&credentials->key, SPAN("mark"), span_from(config->cluster.node));
    uint64_t key_mark = cluster_hash(hmac_span(&mark));
    if (state->read.key_mark != key_mark) {
        state->read = (struct purges_read){key_mark};
        state->reached = 0;
        state->passed_on = segment->header->purge_ring.end;
        state->clock_shift_ms = wall_clock_shift_ms();
        state->settled_ns = clock_ns();
        state->tables[0].places = state->tables[1].places = 0;
        state->edition++;
        is_joining = true;
    }
    if (is_joining) {
        live->unsure_ns = state->started_ns = clock_ns();
        state->in_touch_ns = 0;
    }
}
