/* The layout of a slice map, the checksums of slices, and the names of files. */
#include "server/disk/slice_map.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "shm/base/bulk_hash.h"
#include "shm/base/clock.h"
#include "shm/base/sizes.h"

/* A map begins with a struct place, less its padding. The length must come first, since
 * entry_length() reads it there. */
enum {
    PLACE_BYTES = 20,
    FLAGS_AT = PLACE_BYTES,
    SLICES_AT = FLAGS_AT + sizeof(uint32_t)
};

static_assert(offsetof(struct place, length) == 0 &&
                  offsetof(struct place, block) + sizeof(uint32_t) == PLACE_BYTES,
              "a slice map begins with the bytes of a place");

uint32_t slice_checksum(struct place place, uint64_t slice, const void *data)
{
    return (uint32_t)XXH3_64bits_withSeed(data, slice_length(place, slice),
                                          place.file + slice_offset(place, slice)) |
           SLICE_PRESENT;
}

uint64_t file_new_id(bool pack)
{
    uint64_t id;
    if (getrandom(&id, sizeof id, 0) < 0)
        id = (uint64_t)clock_ns();
    return id << 2 | 2 | pack;
}

void file_name(char name[static FILE_NAME_SIZE], uint64_t file)
{
    snprintf(name, FILE_NAME_SIZE, "%016" PRIx64 ".%s", file, file_is_pack(file) ? "pack" : "body");
}

uint64_t file_id_of(const char *name)
{
    char ours[FILE_NAME_SIZE];
    uint64_t id = strtoull(name, NULL, 16);
    file_name(ours, id);
    return strcmp(name, ours) == 0 ? id : 0;
}

/* Extents begin and end on multiples of four, so no word is ever split. */
static _Atomic uint32_t *word_at(struct body_reader *reader, uint64_t offset)
{
    body_seek(reader, offset);
    size_t length = body_read(reader, sizeof(uint32_t)).length;
    ASSERT(length == sizeof(uint32_t));
    void *word = extent_data(reader->body, reader->extent) + (offset - reader->extent_offset);
    return word;
}

struct slice_map slice_map_open(const struct segment *index, const struct entry *entry)
{
    struct slice_map map = {.reader = body_open(&index->pool, entry)};
    /* Even the smallest first extent holds a whole place. */
    memcpy(&map.place, map.reader.body->data, PLACE_BYTES);
    map.place.length = entry_length(&index->pool, entry);
    map.flags = word_at(&map.reader, FLAGS_AT);
    return map;
}

_Atomic uint32_t *slice_map_word(struct slice_map *map, uint64_t slice)
{
    return word_at(&map->reader, SLICES_AT + slice * sizeof(uint32_t));
}

uint64_t slice_map_count(const struct slice_map *map)
{
    return (map->reader.body->filled - SLICES_AT) / sizeof(uint32_t);
}

void slice_map_set_length(struct slice_map *map, uint64_t length)
{
    memcpy(map->reader.body->data, &length, sizeof length);
}

bool slice_map_exists(const struct segment *index, const struct entry *entry)
{
    return entry_body(&index->pool, entry)->filled >= SLICES_AT;
}

static bool append(struct fill *fill, const void *data, size_t length)
{
    return fill_append(fill, (struct bytes){data, length}) == length;
}

static bool append_slices(struct fill *fill, const uint32_t *slices, uint64_t count)
{
    static const uint32_t absent[1024];
    for (size_t step; !slices && count > 0; count -= step) {
        step = size_at_most(1024, count);
        if (!append(fill, absent, step * sizeof *absent))
            return false;
    }
    return !slices || append(fill, slices, size_in_memory(count) * sizeof *slices);
}

bool slice_map_begin(struct fill *fill, struct store *index, struct new_object object,
                     struct place place, const uint32_t *slices, uint32_t flags)
{
    bool grows = place.length == LENGTH_UNKNOWN;
    ASSERT(index->segment->is_disk_index);
    place.length = grows ? 0 : place.length;
    object.hash = segment_hash(index->segment, object.key);
    object.length = grows ? LENGTH_UNKNOWN : SLICES_AT + slices_in(place.length) * sizeof(uint32_t);
    object.part = (struct part){0};
    object.meta.on_disk = true;
    if (!fill_begin(fill, index, &object))
        return false;
    if (append(fill, &place, PLACE_BYTES) && append(fill, &flags, sizeof flags) &&
        append_slices(fill, slices, slices_in(place.length)))
        return true;
    fill_abandon(fill);
    return false;
}

struct entry *slice_map_enter(struct store *index, struct new_object object, struct place place,
                              const uint32_t *slices, uint32_t flags)
{
    struct fill fill;
    if (!slice_map_begin(&fill, index, object, place, slices, flags))
        return NULL;
    struct entry *entry = store_retain(index, fill.entry);
    if (fill_finish(&fill))
        return entry;
    store_release(index, entry);
    return NULL;
}
