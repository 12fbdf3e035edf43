/* Seeded random numbers. Set CACHECTL_SEED to try another sequence. */
#pragma once

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

struct random {
    uint64_t state;
};

static inline struct random random_seeded(uint64_t stream)
{
    const char *seed = getenv("CACHECTL_SEED");
    return (struct random){(seed ? strtoull(seed, NULL, 10) : 1) * 1000003 + stream};
}

/* SplitMix64's finaliser. */
static inline uint64_t scramble(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

static inline uint64_t random_next(struct random *random)
{
    return scramble(random->state += UINT64_C(0x9e3779b97f4a7c15));
}

static inline uint32_t random_below(struct random *random, uint32_t limit)
{
    return (uint32_t)((random_next(random) >> 32) * limit >> 32);
}

/* From 0 up to 1. */
static inline double random_fraction(struct random *random)
{
    return (double)(random_next(random) >> 11) / 0x1p53;
}

/* Zipf's law, by the inverse of its continuous form. The exponent is below 1. */
static inline uint32_t random_zipf(struct random *random, uint32_t limit, double exponent)
{
    double top = pow(limit + 1.0, 1 - exponent) - 1;
    return (uint32_t)pow(random_fraction(random) * top + 1, 1 / (1 - exponent)) - 1;
}

/* Low numbers are far more likely, as popular objects are. */
static inline uint32_t random_skewed(struct random *random, uint32_t limit)
{
    double uniform = random_fraction(random);
    return (uint32_t)(uniform * uniform * uniform * limit);
}
