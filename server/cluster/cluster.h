/*
 * A node's part in a cluster. One helper process, the envoy, does all the talking to Redis: it
 * keeps the roster, trades summaries, and carries purges both ways. cachectl-cluster(7) has the
 * protocol.
 */
#pragma once

#include "server/cluster/seal.h"
#include "server/cluster/summary.h"
#include "server/config/config.h"
#include "shm/tiers.h"

struct credentials {
    struct seal_key key, tls_key;
    const char *redis_password; /* or NULL */
};

/* Reads the files that [cluster] names. On failure it sets `config->error`. */
bool credentials_load(struct config *config, struct credentials *credentials);

/* Brings the segment into line with a configuration, before its workers or its envoy start. */
void cluster_prepare(const struct segment *segment, const struct config *config,
                     const struct credentials *credentials);

/* What the envoy needs of the rest of the server. */
struct commission {
    const struct config *config;
    const struct credentials *credentials;
    struct summary *summaries;
    struct tiers tiers;
    int bell; /* rings for a new posting in the bulletin */
    /* Makes the purges so far last, and tells the bulletin's other readers of one. */
    void (*purged)(const struct posting *posting);
    /* Has `url` fetched anew from `source`, for what `entry` answered. The copy must be younger
     * than that, and than the purge at `purged_ns`. */
    void (*refetch)(const struct entry *entry, struct span url, const struct node *source,
                    int64_t purged_ns);
};

/* Returns an exit status. SIGTERM is blocked, and ends it. */
int envoy_run(const struct commission *commission);
