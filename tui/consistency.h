/* What keeping copies fresh has cost, in any mode, and the state of leases. */
#pragma once

#include <jansson.h>

#include "shm/segment/segment.h"

struct grantor_view {
    char url[GRANTOR_URL_SIZE];
    bool trusted, needed;
    uint32_t leased, polled, limit;
};

struct consistency {
    uint64_t messages, bytes, transfers, needless_revalidations;
    uint64_t control_messages; /* all but those that ask for a body or carry one */
    uint64_t leases_held;
    uint32_t grantor_count;
    struct grantor_view grantors[GRANTORS_MAX];

    bool granting;
    uint64_t holders, leases_out, objects_tracked, state_bytes;
};

void consistency_read(struct consistency *consistency, const struct segment *segment);
json_t *consistency_json(const struct segment *segment);
