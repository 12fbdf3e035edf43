/* Where tunnels lead and who refuses our certificate, over all workers, ready to show. */
#pragma once

#include <jansson.h>

#include "shm/segment/segment.h"

enum {
    HTTPS_ROWS = 64
};

struct https {
    size_t host_count, refusal_count;
    struct tunnel_host hosts[HTTPS_ROWS + TUNNEL_HOSTS];                    /* most bytes first */
    struct certificate_refusal refusals[HTTPS_ROWS + CERTIFICATE_REFUSALS]; /* the latest first */
    int64_t authority_ends_at; /* as in struct live_settings */
};

void https_read(struct https *https, const struct segment *segment);
/* Adds "tunnel_hosts", "refusing_clients" and "authority_expires". */
void https_add_json(json_t *stats, const struct segment *segment);
