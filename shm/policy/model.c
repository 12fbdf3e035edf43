#include "shm/policy/model.h"

struct model_item {
    struct rank rank;
    item_id chain; /* the next in its bucket, or the next free item */
};

struct model_plan {
    size_t items_at, nodes_at, history_at, index_at, end;
};

static size_t carve(size_t *end, size_t size)
{
    size_t start = *end;
    *end += (size + 63) / 64 * 64;
    return start;
}

static struct model_plan plan_for(uint32_t limit)
{
    struct model_plan plan = {0};
    carve(&plan.end, sizeof(struct model_state));
    plan.history_at = carve(&plan.end, history_buckets_for(limit) * sizeof(struct history_bucket));
    plan.index_at = carve(&plan.end, limit * sizeof(item_id));
    plan.items_at = carve(&plan.end, (limit + 1) * sizeof(struct model_item));
    plan.nodes_at = carve(&plan.end, stack_nodes_needed(limit) * sizeof(struct stack_node));
    return plan;
}

size_t model_size(uint32_t item_limit)
{
    return plan_for(item_limit).end;
}

static void *at(void *block, size_t offset)
{
    return (char *)block + offset;
}

void model_attach(struct model *model, void *block, uint32_t item_limit)
{
    struct model_plan plan = plan_for(item_limit);
    struct model_state *state = block;
    *model = (struct model){
        .state = state,
        .ranking.state = &state->ranking,
        .ranking.stack = {&state->ranking.stack, at(block, plan.nodes_at),
                          stack_nodes_needed(item_limit), at(block, plan.items_at),
                          sizeof(struct model_item), item_limit + 1, NULL},
        .ranking.history = {at(block, plan.history_at), history_buckets_for(item_limit)},
        .index = at(block, plan.index_at),
        .item_limit = item_limit,
    };
}

void model_format(const struct model *model, struct tuning tuning)
{
    memset(model->state, 0, plan_for(model->item_limit).items_at);
    model->state->ranking.tuning = tuning;
    stack_format(&model->ranking.stack);
}

static struct model_item *item_at(const struct model *model, item_id id)
{
    return stack_item(&model->ranking.stack, id);
}

/* The link that leads to the item with `hash`, or the null link where it would go. */
static item_id *link_to(const struct model *model, uint64_t hash)
{
    item_id *link = &model->index[(hash >> 32) * model->item_limit >> 32];
    while (*link && item_at(model, *link)->rank.hash != hash)
        link = &item_at(model, *link)->chain;
    return link;
}

/* The item has left the stack. */
static void release(const struct model *model, item_id id)
{
    struct model_item *item = item_at(model, id);
    *link_to(model, item->rank.hash) = item->chain;
    item->chain = model->state->free_item;
    model->state->free_item = id;
    model->state->used -= item->rank.size;
}

static void admit(const struct model *model, const struct rank *object)
{
    struct model_state *state = model->state;
    item_id id = state->free_item ? state->free_item : ++state->items_touched;
    struct model_item *item = item_at(model, id);
    if (state->free_item)
        state->free_item = item->chain;
    *item = (struct model_item){*object, 0};
    *link_to(model, object->hash) = id;
    state->used += object->size;
    ranking_admit(&model->ranking, id, 0);
}

bool model_request(const struct model *model, const struct rank *object, double capacity)
{
    item_id id = *link_to(model, object->hash);
    if (id) {
        ranking_hit(&model->ranking, id, 0);
        return true;
    }
    if (object->size > capacity)
        return false;
    while (model_count(model) == model->item_limit ||
           (model_count(model) > 0 && model->state->used + object->size > capacity))
        release(model, ranking_evict(&model->ranking, 0));
    admit(model, object);
    return false;
}

void model_thin(const struct model *model, uint64_t mask)
{
    for (item_id id = 1; id <= model->state->items_touched; id++) {
        const struct rank *rank = &item_at(model, id)->rank;
        if (rank->leaf && rank->hash & mask) {
            stack_remove(&model->ranking.stack, id);
            release(model, id);
        }
    }
}
