/* A simulated cache's items, hash index and admission. */
#include "shm/policy/model.h"

struct model_item {
    struct rank rank;
    item_id chain; /* the next item in the same bucket, or the next free item */
    float room;
};

/* The offset of each region within a model's block. */
struct model_plan {
    size_t items_at, nodes_at, history_at, index_at, end;
};

static size_t reserve(size_t *end, size_t size)
{
    size_t start = *end;
    *end += (size + 63) / 64 * 64;
    return start;
}

static struct model_plan plan_for(uint32_t limit)
{
    struct model_plan plan = {0};
    reserve(&plan.end, sizeof(struct model_state));
    plan.history_at =
        reserve(&plan.end, history_buckets_for(limit) * sizeof(struct history_bucket));
    plan.index_at = reserve(&plan.end, limit * sizeof(item_id));
    plan.items_at = reserve(&plan.end, (limit + 1) * sizeof(struct model_item));
    plan.nodes_at = reserve(&plan.end, stack_nodes_needed(limit) * sizeof(struct stack_node));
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
        .ranking.stack = {.state = &state->ranking.stack,
                          .nodes = at(block, plan.nodes_at),
                          .node_limit = stack_nodes_needed(item_limit),
                          .items = at(block, plan.items_at),
                          .item_stride = sizeof(struct model_item),
                          .item_limit = item_limit + 1},
        .ranking.history = {.buckets = at(block, plan.history_at),
                            .bucket_count = history_buckets_for(item_limit)},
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

/* Returns the link that leads to the item with `hash`, or the null link where that item would
 * go. */
static item_id *link_to(const struct model *model, uint64_t hash)
{
    item_id *link = &model->index[(hash >> 32) * model->item_limit >> 32];
    while (*link && item_at(model, *link)->rank.hash != hash)
        link = &item_at(model, *link)->chain;
    return link;
}

/* Frees an item that the caller has taken out of the stack. */
static void release(const struct model *model, item_id id)
{
    struct model_item *item = item_at(model, id);
    *link_to(model, item->rank.hash) = item->chain;
    item->chain = model->state->free_item;
    model->state->free_item = id;
    model->state->used -= item->room;
}

static void admit(const struct model *model, const struct rank *object, float room)
{
    struct model_state *state = model->state;
    item_id id = state->free_item ? state->free_item : ++state->items_touched;
    ASSERT(id <= model->item_limit);
    struct model_item *item = item_at(model, id);
    if (state->free_item)
        state->free_item = item->chain;
    *item = (struct model_item){.rank = *object, .room = room};
    *link_to(model, object->hash) = id;
    state->used += room;
    ranking_admit(&model->ranking, id, 0);
}

static bool lacks_room(const struct model *model, float room, double capacity)
{
    return model_count(model) == model->item_limit ||
           (model_count(model) > 0 && model->state->used + room > capacity);
}

bool model_request(const struct model *model, const struct rank *object, float copies,
                   double capacity)
{
    item_id id = *link_to(model, object->hash);
    if (id) {
        /* A part on the disk grows. The next miss makes room for that. */
        struct model_item *item = item_at(model, id);
        if (model->ranking.tier == RANKING_DISK && item->rank.size != object->size) {
            item->rank.size = object->size;
            model->state->used += object->size * copies - item->room;
            item->room = object->size * copies;
        }
        ranking_hit(&model->ranking, id, 0);
        return true;
    }
    float room = object->size * copies;
    if (room > capacity || (lacks_room(model, room, capacity) &&
                            !ranking_may_displace(&model->ranking, object, capacity)))
        return false;
    while (lacks_room(model, room, capacity))
        release(model, ranking_evict(&model->ranking, 0));
    admit(model, object, room);
    return false;
}

void model_resample(const struct model *model, const struct sampling *sampling)
{
    for (item_id id = 1; id <= model->state->items_touched; id++) {
        struct model_item *item = item_at(model, id);
        if (!item->rank.leaf)
            continue;
        float room = item->rank.size * sampling_copies(sampling, &item->rank);
        model->state->used += room - item->room;
        item->room = room;
        if (room == 0) {
            stack_remove(&model->ranking.stack, id);
            release(model, id);
        }
    }
}
