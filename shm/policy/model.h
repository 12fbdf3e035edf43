/* A cache without bodies: keys and sizes in a ranking, in a block of memory with no pointers. */
#pragma once

#include "shm/policy/sampling.h"

struct model_state {
    struct ranking_state ranking;
    double used;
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

/* `block` has model_size() bytes, and is aligned to a cache line. */
void model_attach(struct model *model, void *block, uint32_t item_limit);
void model_format(const struct model *model, struct tuning tuning);

/* Asks for the object with the hash, size and cost of `object`, which takes the room of `copies`
 * like it. Returns true for a hit. */
bool model_request(const struct model *model, const struct rank *object, float copies,
                   double capacity);

/* Drops every object that is not in the sample, and gives the others the room of their copies. */
void model_resample(const struct model *model, const struct sampling *sampling);

static inline uint32_t model_count(const struct model *model)
{
    return stack_count(&model->ranking.stack);
}
