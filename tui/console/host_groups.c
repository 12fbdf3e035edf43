#include "tui/console/host_groups.h"

#include <stdlib.h>

#include "shm/base/array.h"
#include "shm/base/clock.h"

static void count_afresh(struct host_groups *groups)
{
    json_decref(groups->places);
    groups->places = json_object();
    groups->counting_count = 0;
}

void host_groups_begin(struct host_groups *groups)
{
    count_afresh(groups);
    groups->scan = (struct scan){0};
    groups->count = 0;
    groups->chosen = groups->first = 0;
}

static struct host_group *group_of(struct host_groups *groups, const char *key)
{
    char name[sizeof groups->items->name];
    const char *host;
    int length = (int)key_host(key, &host);
    snprintf(name, sizeof name, "%.*s", length, host);
    const json_t *place = json_object_get(groups->places, name);
    if (place || groups->counting_count == HOST_GROUPS_MAX)
        return &groups->counting[place ? json_integer_value(place) : HOST_GROUPS_MAX - 1];
    json_object_set_new_nocheck(groups->places, name,
                                json_integer((json_int_t)groups->counting_count));
    struct host_group *group = &ARRAY_APPEND(groups->counting, groups->counting_count);
    *group = (struct host_group){.idle_ms = UINT64_MAX};
    snprintf(group->name, sizeof group->name, "%s",
             groups->counting_count == HOST_GROUPS_MAX ? USAGE_OTHERS : name);
    return group;
}

static void count_object(void *groups, const struct object_view *object)
{
    struct host_group *group = group_of(groups, object->key);
    uint64_t idle_ms = object_idle_ms(object, clock_ms());
    group->objects++;
    group->bytes += object->size;
    group->hits += object->rank.hits;
    group->idle_ms = idle_ms < group->idle_ms ? idle_ms : group->idle_ms;
}

static uint64_t weight_of(const struct host_group *group, enum sort_order order)
{
    const uint64_t weights[ORDERS] = {group->objects, group->bytes, group->hits, group->idle_ms};
    return weights[order];
}

static int compare_heaviest_first(const void *left, const void *right, void *context)
{
    const enum sort_order *order = context;
    const struct host_group *a = left;
    const struct host_group *b = right;
    if (weight_of(a, *order) != weight_of(b, *order))
        return weight_of(a, *order) < weight_of(b, *order) ? 1 : -1;
    return strcmp(a->name, b->name);
}

void host_groups_update(struct host_groups *groups, const struct segment *segment,
                        enum sort_order order)
{
    bool has_ended = scan_on(&groups->scan, segment, count_object, groups);
    if (has_ended || !groups->scan.has_seen_all) {
        groups->count = groups->counting_count;
        memcpy(groups->items, groups->counting, groups->count * sizeof *groups->items);
    }
    if (has_ended)
        count_afresh(groups);
    qsort_r(groups->items, groups->count, sizeof *groups->items, compare_heaviest_first, &order);
}

static void draw_group(struct area line, const struct host_group *group, double all_bytes)
{
    put(&line, STYLE_PLAIN, "%9s %6s %6s ", format_count(group->objects).text,
        format_size(group->bytes).text, format_ratio((double)group->bytes, all_bytes).text);
    put_bar(&line, line.width / 6, (double)group->bytes / all_bytes, STYLE_TITLE);
    put(&line, STYLE_PLAIN, " %10s %5s  %s", format_count(group->hits).text,
        format_duration(group->idle_ms).text, group->name);
}

void host_groups_draw(struct host_groups *groups, struct area area)
{
    double all_bytes = 0;
    for (size_t i = 0; i < groups->count; i++)
        all_bytes += (double)groups->items[i].bytes;
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%9s %6s %6s ", "OBJECTS", "SIZE", "SHARE");
    put(&line, STYLE_FAINT, "%*s %5s  %s", line.width / 6 + 11, "HITS", "IDLE", "HOST");
    groups->chosen = groups->chosen < (int)groups->count ? groups->chosen : 0;
    groups->first = groups->first < groups->chosen ? groups->first : groups->chosen;
    if (groups->chosen - groups->first >= area.height)
        groups->first = groups->chosen - area.height + 1;
    for (int i = groups->first; i < (int)groups->count && area.height > 0; i++) {
        line = cut_top(&area, 1);
        draw_group(line, &groups->items[i], all_bytes);
        if (i == groups->chosen)
            draw_choice(line);
    }
}
