/* Turns the master's headroom into changes of the cache's sizes. */
#include "tui/growth.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "shm/text/units.h"

/* Growth by a smaller factor is not worth a restart. */
#define GROWTH_LEAST 1.25

enum {
    USEFUL_INDEX_LEAST = 1 << 20
};

static const struct remedy more_memory = {
    .setting = "memory", .text = "a larger cache needs more memory, or a larger /dev/shm"};

__attribute__((format(printf, 2, 3))) static struct remedy remedy_by(const char *setting,
                                                                     const char *format, ...)
{
    struct remedy remedy = {.setting = setting};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(remedy.text, sizeof remedy.text, format, arguments);
    va_end(arguments);
    return remedy;
}

static const struct headroom *headroom_of(const struct instance *instance)
{
    return &instance->segment.header->headroom;
}

static bool can_grow(uint64_t present, double factor, uint64_t most)
{
    return (double)present * factor <= (double)most;
}

bool growth_allows_size(const struct instance *instance, double factor)
{
    return can_grow(instance->segment.header->identity.cache_size, factor,
                    headroom_of(instance)->size_max);
}

bool growth_allows_disk(const struct instance *instance)
{
    return headroom_of(instance)->disk_size <= headroom_of(instance)->disk_size_max;
}

struct remedy growth_by_adding_disk(const struct instance *instance)
{
    uint64_t index_max = headroom_of(instance)->disk_index_max;
    if (growth_allows_disk(instance))
        return remedy_by("cache.disk", "set [cache] disk");
    if (index_max < USEFUL_INDEX_LEAST)
        return more_memory;
    return remedy_by("cache.disk", "set [cache] disk, with disk_index = %s",
                     format_size(index_max).text);
}

struct remedy advise_more_memory(const struct instance *instance)
{
    if (!growth_allows_size(instance, GROWTH_LEAST))
        return growth_by_adding_disk(instance);
    return remedy_by("cache.size", "raise size (up to %s fits)%s",
                     format_size(headroom_of(instance)->size_max).text,
                     growth_allows_disk(instance) ? ", or add a disk" : "");
}

struct remedy advise_disk_size(const struct instance *instance)
{
    const struct headroom *headroom = headroom_of(instance);
    if (headroom->disk_size_max == DISK_SIZE_MAX)
        return remedy_by("cache.disk_size", "raise disk_size");
    if (can_grow(headroom->disk_size, GROWTH_LEAST, headroom->disk_size_max))
        return remedy_by("cache.disk_size", "raise disk_size (up to %s fits)",
                         format_size(headroom->disk_size_max).text);
    /* Left to itself, the index would grow with the disk. */
    uint64_t index = size_round_down(instance->disk.header->identity.cache_size);
    return remedy_by("cache.disk_size", "raise disk_size, with disk_index = %s",
                     format_size(index).text);
}

static double used_share_of_index(const struct segment *index)
{
    return fmax(1 - (double)index->header->pool.free_granules / index->pool.granules,
                (double)stack_count(&index->ranking.stack) / index->object_limit);
}

/* The disk writer keeps a part of the index free, so a full one is not used to its last byte. */
static bool is_index_full(const struct segment *index)
{
    return used_share_of_index(index) > 0.75;
}

bool is_disk_limited_by_index(const struct instance *instance)
{
    if (!instance->has_disk || !is_index_full(&instance->disk))
        return false;
    const struct disk_state *disk = &instance->disk.header->disk;
    return (double)disk->used < 0.8 * used_share_of_index(&instance->disk) * (double)disk->capacity;
}

struct remedy advise_disk_or_index(const struct instance *instance)
{
    uint64_t index_max = headroom_of(instance)->disk_index_max;
    if (!is_index_full(&instance->disk))
        return advise_disk_size(instance);
    if (!can_grow(instance->disk.header->identity.cache_size, GROWTH_LEAST, index_max))
        return more_memory;
    return remedy_by("cache.disk_index", "raise disk_index (up to %s fits)",
                     format_size(index_max).text);
}
