/* Chooses the leases for a batch of renewals. It does no I/O and reads no clock. */
#include "server/lease/holder_renewals.h"

#include "shm/base/array.h"

enum {
    ANSWER_MS = 500 /* the time allowed for the grantor's answer */
};

/* Is the lease one that this round may renew, with more than `from_ms` and at most `to_ms` left? */
static bool ends_within(const struct renewal_round *round, const struct held_object *held,
                        int64_t from_ms, int64_t to_ms)
{
    int64_t left_ms = held->until_ms - round->now_ms;
    return held->grantor == round->grantor && held->adaptive && held->was_read &&
           left_ms > from_ms && left_ms <= to_ms;
}

/* A batch costs two messages however full it is. So none is sent until a lease in use is about to
 * end, and that batch then includes every lease in use that would gain at least half a term. */
size_t renewals_choose(const struct renewal_round *round, const struct held_object *held,
                       size_t count, uint64_t *ids)
{
    int64_t urgent_ms = 2 * round->period_ms + ANSWER_MS;
    size_t chosen = 0;
    for (size_t i = 0; i < count && chosen < RENEWALS_MAX && round->term_ms > 0; i++)
        if (ends_within(round, &held[i], 0, urgent_ms))
            ARRAY_APPEND_WITHIN(ids, chosen, count) = held[i].id;
    for (size_t i = 0; i < count && chosen < RENEWALS_MAX && chosen > 0; i++)
        if (ends_within(round, &held[i], urgent_ms, round->term_ms / 2))
            ARRAY_APPEND_WITHIN(ids, chosen, count) = held[i].id;
    return chosen;
}
