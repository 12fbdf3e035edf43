#include "tui/console/matches.h"

#include <stdlib.h>

#include "shm/clock.h"
#include "shm/inspect.h"

enum {
    FIRST_SEARCH_STEP_NS = 40 * 1000 * 1000,
    LATER_STEP_NS = 4 * 1000 * 1000,
    BATCH = 256,
    KEY_MAX = 2048,
};

void matches_begin(struct matches *matches, const char *text)
{
    matches->text = text;
    matches->searched_all = false;
    matches->next_position = matches->count = 0;
}

static int compare_positions(const void *left, const void *right)
{
    uint32_t a = ((const struct match *)left)->position;
    uint32_t b = ((const struct match *)right)->position;
    return (a > b) - (a < b);
}

static int compare_ids(const void *left, const void *right)
{
    uint32_t a = ((const struct match *)left)->id;
    uint32_t b = ((const struct match *)right)->id;
    return (a > b) - (a < b);
}

/* Returns false at the bottom of the stack. The first `known` matches are in order of id. */
static bool search_batch(struct matches *matches, const struct segment *segment, uint32_t known)
{
    struct object_view views[BATCH];
    uint32_t count = inspect_stack_loosely(segment, matches->next_position, views, BATCH, KEY_MAX);
    for (uint32_t i = 0; i < count && matches->count < MATCHES_MAX; i++) {
        struct match match = {views[i].id, views[i].position, views[i].rank.hash};
        if (strcasestr(views[i].key, matches->text) &&
            !bsearch(&match, matches->items, known, sizeof match, compare_ids))
            matches->items[matches->count++] = match;
    }
    inspect_release(views, count);
    matches->next_position += BATCH;
    return matches->next_position < stack_count(&segment->ranking.stack) &&
           matches->next_position < segment->object_limit && matches->count < MATCHES_MAX;
}

static void search(struct matches *matches, const struct segment *segment)
{
    int64_t until_ns = clock_ns() + (matches->searched_all ? LATER_STEP_NS : FIRST_SEARCH_STEP_NS);
    uint32_t known = matches->count;
    qsort(matches->items, known, sizeof *matches->items, compare_ids);
    while (search_batch(matches, segment, known))
        if (clock_ns() > until_ns)
            return;
    matches->searched_all = true;
    matches->next_position = 0;
}

void matches_update(struct matches *matches, const struct segment *segment)
{
    search(matches, segment);
    qsort(matches->items, matches->count, sizeof *matches->items, compare_ids);
    uint32_t kept = 0;
    for (uint32_t i = 0; i < matches->count; i++) {
        struct match match = matches->items[i];
        if ((kept == 0 || match.id != matches->items[kept - 1].id) &&
            inspect_position(segment, match.id, match.hash, &match.position))
            matches->items[kept++] = match;
    }
    matches->count = kept;
    qsort(matches->items, kept, sizeof *matches->items, compare_positions);
}
