/* Which leases a holder renews, and when. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    /* In one round, so that they fit in what a channel will queue. */
    RENEWALS_MAX = 32000
};

/* An object that has come from a grantor. */
struct held_object {
    uint64_t id;
    int64_t until_ms; /* 0 if it is polled */
    float utility;
    uint8_t grantor; /* its place */
    bool adaptive, on_disk;
    bool was_read; /* since its lease was granted or last renewed */
};

struct renewal_round {
    uint32_t grantor;
    int64_t now_ms;
    int64_t period_ms; /* from one round to the next */
    int64_t term_ms;   /* of a renewal; 0 if the grantor offers none */
};

/* Fills `ids`, which has room for `count`, and returns how many to renew now. */
size_t renewals_choose(const struct renewal_round *round, const struct held_object *held,
                       size_t count, uint64_t *ids);
