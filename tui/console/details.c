#include "tui/console/details.h"

#include <stdlib.h>

#include "shm/base/clock.h"

enum {
    LABEL = 11
};

void details_close(struct details *details)
{
    free(details->object.key);
    free(details->head);
    *details = (struct details){0};
}

void details_open(struct details *details, const struct segment *segment,
                  const struct object_view *object)
{
    *details = (struct details){.object = *object,
                                .head = inspect_head(segment, object->id, object->rank.hash),
                                .read_ms = clock_ms()};
    details->object.key = strdup(object->key);
    details_refresh(details, segment);
}

void details_refresh(struct details *details, const struct segment *segment)
{
    struct object_view *object = &details->object;
    struct object_view now;
    uint32_t position;
    details->gone = !inspect_position(segment, object->id, object->rank.hash, &position) ||
                    !inspect_object(segment, object->id, object->rank.hash, &now, 0);
    if (details->gone)
        return;
    now.key = object->key;
    now.position = position;
    *object = now;
    details->read_ms = clock_ms();
}

static struct area labelled(struct area *area, const char *label)
{
    struct area line = cut_top(area, 1);
    put_cell(&line, LABEL, STYLE_FAINT, "%s", label);
    return line;
}

static void draw_fields(const struct details *details, uint32_t stack_size, struct area *area)
{
    const struct object_view *object = &details->object;
    struct area line = labelled(area, "Position");
    if (details->gone)
        put(&line, STYLE_WARNING, "it has left the cache, or been replaced");
    else
        put(&line, STYLE_PLAIN, "%s of %s; its jump bit is %s", format_count(object->position).text,
            format_count(stack_size).text, object->rank.climbing ? "set" : "clear");
    line = labelled(area, "Use");
    put(&line, STYLE_PLAIN, "%s; idle for %s", format_counted(object->rank.hits, "hit").text,
        format_duration(object_idle_ms(object, details->read_ms)).text);
    line = labelled(area, "Size");
    put(&line, STYLE_PLAIN, "%s%s, fetched in %s", format_counted(object->size, "byte").text,
        object->meta.is_part ? " of a larger whole" : "",
        show_microseconds(object->rank.cost * 100.0).text);
    int64_t left_ms = object_fresh_for_ms(object, details->read_ms);
    line = labelled(area, "Freshness");
    put(&line, left_ms > 0 ? STYLE_GOOD : STYLE_WARNING,
        left_ms > 0 ? "fresh for another %s" : "stale for %s",
        format_duration(left_ms > 0 ? (uint64_t)left_ms : -(uint64_t)left_ms).text);
    put(&line, STYLE_PLAIN, object->leased ? ", under a lease" : "; its lifetime is %s",
        format_duration(object->meta.lifetime * UINT64_C(1000)).text);
}

void details_draw(const struct details *details, uint32_t stack_size, struct area area)
{
    draw_heading(&area, "Object", "");
    struct area url = area;
    url.height = 4;
    draw_paragraph(&url, STYLE_STRONG, details->object.key);
    cut_top(&area, url.top - area.top + 1);
    draw_fields(details, stack_size, &area);
    cut_top(&area, 1);
    draw_heading(&area, "Stored head", "");
    const char *at = details->head ? details->head : "";
    for (int number = 0; *at && area.height > 0; number++) {
        int length = (int)strcspn(at, "\r\n");
        if (number >= details->scroll) {
            struct area line = cut_top(&area, 1);
            put(&line, STYLE_PLAIN, "%.*s", length, at);
        }
        at += length;
        at += strspn(at, "\r\n");
    }
}
