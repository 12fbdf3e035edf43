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
    BLOCKS_AT = FLAGS_AT + sizeof(uint32_t),
    LOG_BYTES_AT = BLOCKS_AT + sizeof(uint32_t),
    SLICES_AT = LOG_BYTES_AT + sizeof(uint32_t), /* the slices' words, or the root of the pages */
};

/* A page is no larger than an entry, so it fits wherever one has been evicted. */
enum {
    PAGE_BITS = 6,
    PAGE_WORDS = 1 << PAGE_BITS,
};

/* A page is an extent of the map's body, beyond the bytes that are filled, so it is freed with the
 * body. Above the last level, each word is the granule of a page below, or 0. */
struct page {
    struct extent extent;
    _Atomic uint32_t words[PAGE_WORDS];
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
    map.flags = word_at(&map.reader, FLAGS_AT);
    map.paged_count = *map.flags & SLICE_MAP_PAGED ? slices_in(map.place.length) : 0;
    map.place.length = entry_length(&index->pool, entry);
    return map;
}

/* Returns log2 of how many slices each word at SLICES_AT stands for, in a map of `count`. */
static unsigned root_shift(uint64_t count)
{
    unsigned shift = 0;
    while (count > (uint64_t)PAGE_WORDS << shift)
        shift += PAGE_BITS;
    return shift;
}

/* Goes down the tree toward `slice`, and returns the last word on the way. `*shift` becomes log2 of
 * how many slices that word stands for, so it is 0 unless a page is missing. */
static _Atomic uint32_t *descend(struct slice_map *map, uint64_t slice, unsigned *shift)
{
    *shift = 0;
    if (map->page && slice - map->page_first < PAGE_WORDS)
        return &map->page[slice - map->page_first];
    *shift = root_shift(map->paged_count);
    _Atomic uint32_t *word = word_at(&map->reader, SLICES_AT + (slice >> *shift) * sizeof *word);
    while (*shift > 0 && *word) {
        struct page *page = pool_at(map->reader.pool, *word);
        *shift -= PAGE_BITS;
        word = &page->words[(slice >> *shift) % PAGE_WORDS];
        if (*shift == 0) {
            map->page = page->words;
            map->page_first = slice - slice % PAGE_WORDS;
        }
    }
    return word;
}

_Atomic uint32_t *slice_map_word(struct slice_map *map, uint64_t slice)
{
    unsigned shift = 0;
    _Atomic uint32_t *word = slice < slice_map_count(map) ? descend(map, slice, &shift) : NULL;
    return shift == 0 ? word : NULL;
}

uint32_t slice_map_get(struct slice_map *map, uint64_t slice)
{
    const _Atomic uint32_t *word = slice_map_word(map, slice);
    return word ? *word : 0;
}

/* Makes a page for `link` to lead to. Returns false if the index has no room. */
static bool add_page_locked(struct slice_map *map, _Atomic uint32_t *link)
{
    const struct pool *pool = map->reader.pool;
    uint32_t granules = granules_for(sizeof(struct page));
    struct run run = pool_take_locked(pool, granules, granules);
    if (!run.start)
        return false;
    word_at(&map->reader, map->reader.body->filled - sizeof(uint32_t));
    struct extent *last_filled = map->reader.extent;
    *(struct page *)pool_at(pool, run.start) =
        (struct page){.extent = {.next = last_filled->next, .granules = granules}};
    JOURNAL_SET(pool->journal, last_filled->next, run.start);
    /* Others follow the link without a lock, so it must not be set while it could be undone. */
    journal_commit(pool->journal);
    *link = run.start;
    return true;
}

_Atomic uint32_t *slice_map_make_word(struct slice_map *map, struct store *index, uint64_t slice)
{
    ASSERT(slice < slice_map_count(map));
    for (bool has_room = true; has_room;) {
        unsigned shift;
        _Atomic uint32_t *word = descend(map, slice, &shift);
        if (shift == 0)
            return word;
        store_lock(index);
        has_room = *word || add_page_locked(map, word);
        store_unlock(index);
    }
    return NULL;
}

uint64_t slice_map_next(struct slice_map *map, uint64_t slice, uint64_t end)
{
    while (slice < end && slice < slice_map_count(map)) {
        unsigned shift;
        if (*descend(map, slice, &shift) && shift == 0)
            return slice;
        slice = ((slice >> shift) + 1) << shift;
    }
    return end;
}

uint64_t slice_map_count(const struct slice_map *map)
{
    return map->paged_count ? map->paged_count
                            : (map->reader.body->filled - SLICES_AT) / sizeof(uint32_t);
}

struct charge slice_map_charge(struct slice_map *map)
{
    return (struct charge){.blocks = *word_at(&map->reader, BLOCKS_AT),
                           .log_bytes = *word_at(&map->reader, LOG_BYTES_AT)};
}

void slice_map_set_charge(struct slice_map *map, struct charge charge)
{
    *word_at(&map->reader, BLOCKS_AT) = charge.blocks;
    *word_at(&map->reader, LOG_BYTES_AT) = charge.log_bytes;
}

void slice_map_set_length(struct slice_map *map, uint64_t length)
{
    memcpy(map->reader.body->data, &length, sizeof length);
}

bool slice_map_exists(const struct segment *index, const struct entry *entry)
{
    const struct body *body = entry_body(&index->pool, entry);
    uint64_t length = body->length;
    return body->filled >= (length == LENGTH_UNKNOWN ? SLICES_AT : length);
}

static bool append(struct fill *fill, const void *data, size_t length)
{
    return fill_append(fill, (struct bytes){data, length}) == length;
}

/* Sets the words of a new map. Returns false if the index has no room for their pages. */
static bool set_words(struct fill *fill, const uint32_t *slices)
{
    struct slice_map map = slice_map_open(fill->store->segment, fill->entry);
    for (uint64_t slice = 0, count = slice_map_count(&map); slice < count; slice++) {
        if (!slices[slice])
            continue;
        _Atomic uint32_t *word = slice_map_make_word(&map, fill->store, slice);
        if (!word)
            return false;
        *word = slices[slice];
    }
    return true;
}

bool slice_map_begin(struct fill *fill, struct store *index, struct new_object object,
                     struct place place, const uint32_t *slices, uint32_t flags)
{
    static const char zeros[sizeof(struct charge) + PAGE_WORDS * sizeof(uint32_t)];
    bool grows = place.length == LENGTH_UNKNOWN;
    ASSERT(index->segment->is_disk_index);
    place.length = grows ? 0 : place.length;
    uint64_t count = slices_in(place.length);
    unsigned shift = root_shift(count);
    size_t root_bytes =
        size_in_memory((count + (UINT64_C(1) << shift) - 1) >> shift) * sizeof flags;
    flags |= shift > 0 ? SLICE_MAP_PAGED : 0U;
    object.hash = segment_hash(index->segment, object.key);
    object.length = grows ? LENGTH_UNKNOWN : SLICES_AT + root_bytes;
    object.part = (struct part){0};
    object.meta.on_disk = true;
    if (!fill_begin(fill, index, &object))
        return false;
    if (append(fill, &place, PLACE_BYTES) && append(fill, &flags, sizeof flags) &&
        append(fill, zeros, sizeof(struct charge) + root_bytes) &&
        (!slices || set_words(fill, slices)))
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
