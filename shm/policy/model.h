/* A simulated cache: hashes and sizes in a ranking, with no bodies. It lives in one block of memory
 * without pointers, so that processes can share it. */
#pragma once

#include "shm/policy/sampling.h"

struct model_state {
    struct ranking_state ranking;
    double used; /* the room that all items take */
    item_id free_item, items_touched;
};

/* One process's view of a model. */
struct model {
    struct model_state *state;
    struct ranking ranking;
    item_id *index;
    uint32_t item_limit;
};

size_t model_size(uint32_t item_limit);

/* Makes a view of `block`, which has model_size() bytes and is aligned to a cache line. */
void model_attach(struct model *model, void *block, uint32_t item_limit);
void model_format(const struct model *model, struct tuning tuning);

/* Simulates a request for the object with the hash, size and cost of `object`. The object stands
 * for `copies` like it, and takes the room of them all. Returns true for a hit. */
bool model_request(const struct model *model, const struct rank *object, float copies,
                   double capacity);

/* Applies a new rate of sampling: drops every object that is no longer in the sample, and
 * recomputes the room that the others take. */
void model_resample(const struct model *model, const struct sampling *sampling);

static inline uint32_t model_count(const struct model *model)
{
    return stack_count(&model->ranking.stack);
}
