/*
 * Which objects the shadow caches see. A few large objects decide how many bytes hit, and a uniform
 * sample would lack most of them. So the larger an object is, the likelier it is to be taken.
 */
#pragma once

#include "shm/policy/ranking.h"

enum {
    /* An object and the copies that it stands for take at most one part in this many of the cache,
     * unless the object alone is larger than that. */
    SAMPLING_PARTS = 256
};

struct sampling {
    double capacity; /* of the real cache */
    uint32_t bits;   /* one small object in 2^bits is sampled */
};

/* Returns how many objects `object` stands for, itself included, or 0 if it is not in the
 * sample. */
static inline float sampling_copies(const struct sampling *sampling, const struct rank *object)
{
    uint32_t copies = 1U << sampling->bits;
    double most = sampling->capacity / SAMPLING_PARTS;
    while (copies > 1 && object->size * (float)copies > most)
        copies /= 2;
    return object->hash & (copies - 1) ? 0 : (float)copies;
}
