/*
 * A node's part in a cluster. One helper process, the agent, does all the talking to Redis: it
 * keeps the node table, trades summaries, and carries purges both ways. cachectl-cluster(7) has the
 * protocol.
 */
#pragma once

#include "server/cluster/hmac.h"
#include "server/cluster/summary.h"
#include "server/config/config.h"
#include "shm/segment.h"

struct credentials {
    struct hmac_key key, tls_key;
    const char *redis_password; /* or NULL */
};

/* Reads the files that [cluster] names. On failure it sets `config->error`. */
bool credentials_load(struct config *config, struct credentials *credentials);

/* Brings the segment into line with a configuration, before its workers or its agent start. */
void cluster_prepare(const struct segment *segment, const struct config *config,
                     const struct credentials *credentials);

/* Returns an exit status. SIGTERM is blocked, and ends it. */
int agent_run(struct summary *summaries);
