#include "tui/console/scan.h"

#include "shm/base/clock.h"

enum {
    FIRST_ROUND_STEP_NS = 40 * 1000 * 1000,
    LATER_STEP_NS = 8 * 1000 * 1000,
    BATCH = 256,
    KEY_MAX = 2048,
};

bool scan_on(struct scan *scan, const struct segment *segment, scan_visitor *visit, void *context)
{
    int64_t until_ns = clock_ns() + (scan->has_seen_all ? LATER_STEP_NS : FIRST_ROUND_STEP_NS);
    while (scan->next_position < stack_count(&segment->ranking.stack) &&
           scan->next_position < segment->object_limit) {
        struct object_view views[BATCH];
        if (clock_ns() > until_ns)
            return false;
        uint32_t count = inspect_stack_loosely(segment, scan->next_position, views, BATCH, KEY_MAX);
        for (uint32_t i = 0; i < count; i++)
            visit(context, &views[i]);
        inspect_release(views, count);
        scan->next_position += BATCH;
    }
    *scan = (struct scan){0, true};
    return true;
}

size_t key_host(const char *key, const char **host)
{
    const char *scheme_end = strstr(key, "://");
    *host = scheme_end ? scheme_end + 3 : key;
    return strcspn(*host, "/?");
}
