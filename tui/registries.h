/* What each registry has saved, ready to show. */
#pragma once

#include <jansson.h>

#include "shm/segment/segment.h"

struct registry_view {
    char name[REGISTRY_NAME_SIZE], kind[8];
    uint64_t requests, hits, bytes, fetched_bytes, covered, mismatches, trimmed;
    int64_t saved_bytes;
};

/* Most saved first. */
struct registries {
    size_t count;
    struct registry_view items[REGISTRIES_MAX];
};

void registries_read(struct registries *registries, const struct segment *segment);
json_t *registries_json(const struct segment *segment);
