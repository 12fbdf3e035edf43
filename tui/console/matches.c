#include "tui/console/matches.h"

#include <stdlib.h>

#include "shm/base/array.h"
#include "shm/base/clock.h"

void matches_begin(struct matches *matches, const char *text, bool is_host, enum sort_order order)
{
    matches->text = text;
    matches->is_host = is_host;
    matches->order = order;
    matches->scan = (struct scan){0};
    matches->least_weight = matches->count = 0;
}

/* Never 0. An idle time is told by the last use, which does not move as time passes. */
static uint64_t weight_of(const struct object_view *object, enum sort_order order)
{
    int64_t now_ms = order == BY_IDLE_TIME ? clock_ms() : 0;
    switch (order) {
    case BY_SIZE:
        return (object->size & INT64_MAX) + 1;
    case BY_HITS:
        return object->rank.hits + UINT64_C(1);
    case BY_IDLE_TIME:
        return INT64_MAX - ((uint64_t)now_ms - object_idle_ms(object, now_ms)) / TICK_MS;
    default:
        return UINT64_MAX - object->position;
    }
}

static int compare_heaviest_first(const void *left, const void *right)
{
    const struct match *a = left;
    const struct match *b = right;
    if (a->weight != b->weight)
        return a->weight < b->weight ? 1 : -1;
    return (a->id > b->id) - (a->id < b->id);
}

static int compare_ids(const void *left, const void *right)
{
    uint32_t a = ((const struct match *)left)->id;
    uint32_t b = ((const struct match *)right)->id;
    return (a > b) - (a < b);
}

static void keep_heaviest(struct matches *matches)
{
    uint32_t kept = 0;
    qsort(matches->items, matches->count, sizeof *matches->items, compare_ids);
    for (uint32_t i = 0; i < matches->count; i++)
        if (kept == 0 || matches->items[i].id != matches->items[kept - 1].id)
            matches->items[kept++] = matches->items[i];
    qsort(matches->items, kept, sizeof *matches->items, compare_heaviest_first);
    matches->count = kept < MATCHES_MAX ? kept : MATCHES_MAX;
    matches->least_weight = kept < MATCHES_MAX ? 0 : matches->items[MATCHES_MAX - 1].weight;
}

static bool is_sought(const struct matches *matches, const char *key)
{
    const char *host;
    if (!matches->is_host)
        return strcasestr(key, matches->text) != NULL;
    size_t length = key_host(key, &host);
    return length == strlen(matches->text) && memcmp(host, matches->text, length) == 0;
}

static void consider(void *context, const struct object_view *object)
{
    struct matches *matches = context;
    uint64_t weight = weight_of(object, matches->order);
    if (weight <= matches->least_weight || !is_sought(matches, object->key))
        return;
    ARRAY_APPEND(matches->items, matches->count) =
        (struct match){object->id, object->position, object->rank.hash, weight};
    if (matches->count == 2 * MATCHES_MAX)
        keep_heaviest(matches);
}

void matches_update(struct matches *matches, const struct segment *segment)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < matches->count; i++) {
        struct match match = matches->items[i];
        struct object_view object;
        if (!inspect_object(segment, match.id, match.hash, &object, 0) ||
            !inspect_position(segment, match.id, match.hash, &object.position))
            continue;
        matches->items[kept++] = (struct match){match.id, object.position, match.hash,
                                                weight_of(&object, matches->order)};
    }
    matches->count = kept;
    keep_heaviest(matches);
    scan_on(&matches->scan, segment, consider, matches);
    keep_heaviest(matches);
}
