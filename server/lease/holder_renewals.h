/* Which leases a holder renews, and when. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    /* The most renewals in one round, so that their lines fit in what a channel will queue. */
    RENEWALS_MAX = 32000
};

/* An object that has come from a grantor, with all its copies taken together. */
struct held_object {
    uint64_t id;
    int64_t until_ms; /* when the lease ends; 0 if the object is polled */
    float utility;
    uint8_t grantor; /* an index in the table of grantors */
    bool adaptive;   /* as in struct lease_tag */
    bool on_disk;    /* no copy is in memory */
    bool was_read;   /* since the lease was granted or last renewed */
};

struct renewal_round {
    uint32_t grantor;
    int64_t now_ms;
    int64_t period_ms; /* from one round to the next */
    int64_t term_ms;   /* of a renewal; 0 if the grantor offers none */
};

/* Puts the ids to renew now in `ids`, which has room for `count`, and returns how many there
 * are. */
size_t renewals_choose(const struct renewal_round *round, const struct held_object *held,
                       size_t count, uint64_t *ids);
