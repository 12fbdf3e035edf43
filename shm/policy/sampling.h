/*
 * Which objects the shadow caches see. A few large objects decide how many bytes hit, and a uniform
 * sample would lack most of them. So the larger an object is, the likelier it is to be taken.
 */
#pragma once

#include "shm/policy/ranking.h"

enum {
    /* No object with its copies takes more than one part in this many, unless it does so alone. */
    SAMPLING_PARTS = 256
};

struct sampling {
    double capacity; /* of the real cache */
    uint32_t bits;   /* one small object in 2^this is taken */
};

/* How many objects this one stands for, itself included; 0 if it is not in the sample. */
static inline float sampling_copies(const struct sampling *sampling, const struct rank *object)
{
    uint32_t copies = 1U << sampling->bits;
    double most = sampling->capacity / SAMPLING_PARTS;
    while (copies > 1 && object->size * (float)copies > most)
        copies /= 2;
    return object->hash & (copies - 1) ? 0 : (float)copies;
}
