#include "server/lease/holder_renewals.h"

enum {
    ANSWER_MS = 500
};

static bool ends_within(const struct renewal_round *round, const struct held_object *held,
                        int64_t from_ms, int64_t to_ms)
{
    int64_t left_ms = held->until_ms - round->now_ms;
    return held->grantor == round->grantor && held->adaptive && held->was_read &&
           left_ms > from_ms && left_ms <= to_ms;
}

/* A batch costs two messages however full it is. So none goes until a lease in use is about to end,
 * and then it takes along all those that would gain at least half a term. */
size_t renewals_choose(const struct renewal_round *round, const struct held_object *held,
                       size_t count, uint64_t *ids)
{
    int64_t urgent_ms = 2 * round->period_ms + ANSWER_MS;
    size_t chosen = 0;
    for (size_t i = 0; i < count && chosen < RENEWALS_MAX && round->term_ms > 0; i++)
        if (ends_within(round, &held[i], 0, urgent_ms))
            ids[chosen++] = held[i].id;
    for (size_t i = 0; i < count && chosen < RENEWALS_MAX && chosen > 0; i++)
        if (ends_within(round, &held[i], urgent_ms, round->term_ms / 2))
            ids[chosen++] = held[i].id;
    return chosen;
}
