/* What each registry has saved, ready to show. */
#pragma once

#include <jansson.h>

#include "shm/segment.h"

struct saving {
    char name[REGISTRY_NAME_SIZE], kind[8];
    uint64_t requests, hits, bytes, saved_bytes, covered, mismatches;
};

/* Most saved first. */
struct savings {
    size_t count;
    struct saving items[REGISTRIES_MAX];
};

void savings_read(struct savings *savings, const struct segment *segment);
json_t *savings_json(const struct segment *segment);
