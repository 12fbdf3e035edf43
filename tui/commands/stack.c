#include <inttypes.h>
#include <stdlib.h>

#include "shm/base/clock.h"
#include "shm/text/units.h"
#include "shm/text/words.h"
#include "shm/watch/inspect.h"
#include "tui/commands/commands.h"
#include "tui/remote.h"

enum {
    BATCH = 4096,
    KEY_MAX = 128 * 1024,
};

static void print_row(const struct object_view *view, const char *url, int64_t now_ms)
{
    int64_t left_ms = object_fresh_for_ms(view, now_ms);
    printf("%8" PRIu32 " %7s %7" PRIu32 " %7s %7s  %s%s\n", view->position,
           format_size(view->size).text, view->rank.hits,
           format_duration(object_idle_ms(view, now_ms)).text,
           left_ms > 0 ? format_duration((uint64_t)left_ms).text : "stale", url,
           view->meta.is_part ? " (part)" : "");
}

static void print_element(const struct object_view *view, const char *url, int64_t now_ms,
                          bool first)
{
    json_t *object =
        json_pack("{sI ss sI sI sf si sb sI sb sb}", "position", (json_int_t)view->position, "url",
                  url, "size", (json_int_t)view->size, "hits", (json_int_t)view->rank.hits,
                  "idle_seconds", (double)object_idle_ms(view, now_ms) / 1000, "status",
                  view->meta.status, "fresh", object_fresh_for_ms(view, now_ms) > 0, "ttl_seconds",
                  (json_int_t)object_fresh_for_ms(view, now_ms) / 1000, "jump_bit",
                  view->rank.climbing != 0, "part", view->meta.is_part);
    fputs(first ? "\n  " : ",\n  ", stdout);
    json_dumpf(object, stdout, JSON_REAL_PRECISION(10));
    json_decref(object);
}

static void print_objects(const struct segment *segment, uint32_t from, uint64_t count, bool json)
{
    static struct object_view views[BATCH];
    for (uint32_t done = 0, got = 1; got > 0 && done < count && from + done < segment->object_limit;
         done += got) {
        got = inspect_stack(segment, from + done, views,
                            count - done < BATCH ? (uint32_t)(count - done) : BATCH, KEY_MAX);
        int64_t now_ms = clock_ms();
        for (uint32_t i = 0; i < got; i++) {
            char *url = text_printable(views[i].key, strlen(views[i].key), false);
            if (json)
                print_element(&views[i], url, now_ms, done + i == 0);
            else
                print_row(&views[i], url, now_ms);
            free(url);
        }
        inspect_release(views, got);
    }
}

int run_stack(struct instance *instance, const struct arguments *arguments)
{
    uint64_t from = 0;
    uint64_t count = UINT32_MAX;
    const char *const *values = arguments->values;
    if ((values[OPTION_FROM] && !parse_count(values[OPTION_FROM], &from)) ||
        (values[OPTION_COUNT] && !parse_count(values[OPTION_COUNT], &count)))
        return misuse("--from and --count take whole numbers");
    if (!instance_attach(instance, SEGMENT_WATCH))
        return fail("%s", instance->problem);
    if (values[OPTION_DISK] && !instance->has_disk)
        return fail("the server \"%s\" is not running with a [cache] disk", instance->name);
    bool json = arguments->given & WITH(JSON);
    fputs(json ? "[" : "POSITION    SIZE    HITS    IDLE   FRESH  URL\n", stdout);
    if (from < UINT32_MAX)
        print_objects(values[OPTION_DISK] ? &instance->disk : &instance->segment, (uint32_t)from,
                      count, json);
    fputs(json ? "\n]\n" : "", stdout);
    return EXIT_SUCCESS;
}
