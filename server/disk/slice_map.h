/*
 * Where a body lies on the disk, and which of its slices are there. A slice map is the body of an
 * entry in the disk's index. Unlike other bodies it goes on changing, a 32-bit word at a time.
 */
#pragma once

#include "shm/base/sizes.h"
#include "shm/object/body.h"
#include "shm/store/fill.h"

#define LOG_NAME "log"

enum {
    SLICE = 128 * 1024,
    BLOCK = 4096,
    FILE_NAME_SIZE = 24,
};

/* A file with an odd id is a pack of many small bodies. One with an even id holds one body. */
struct place {
    uint64_t length; /* LENGTH_UNKNOWN while it grows */
    uint64_t file;
    uint32_t block;
};

enum slice_map_flag {
    SLICE_MAP_CHANGED = 1,  /* since it was last logged */
    SLICE_MAP_COUNTED = 2,  /* toward the space in use */
    SLICE_MAP_REMOVED = 4,  /* and the log says so */
    SLICE_MAP_VERIFIED = 8, /* its file has been looked at in this run */
};

/* A slice's word is 0 while it is absent, a worker's mark while that fetches it, and then its
 * checksum, which has this bit set. */
#define SLICE_PRESENT (UINT32_C(1) << 31)
/* Set in a mark while the download is still far from the slice. Another may then take it over. */
#define SLICE_PLANNED (UINT32_C(1) << 30)

static inline bool file_is_pack(uint64_t file)
{
    return file & 1;
}

static inline size_t file_bucket(uint64_t file, size_t buckets)
{
    return (size_t)((file >> 2) % buckets);
}

static inline uint64_t slices_in(uint64_t length)
{
    return length / SLICE + (length % SLICE != 0);
}

static inline size_t slice_length(struct place place, uint64_t slice)
{
    return size_at_most(SLICE, place.length - slice * SLICE);
}

static inline uint64_t slice_offset(struct place place, uint64_t slice)
{
    return (uint64_t)place.block * BLOCK + slice * SLICE;
}

/* An empty body still takes a file. */
static inline uint64_t space_for(uint64_t length)
{
    return length ? (length + BLOCK - 1) / BLOCK * BLOCK : BLOCK;
}

/* It depends on the place too, so that the right bytes in the wrong place do not pass. */
uint32_t slice_checksum(struct place place, uint64_t slice, const void *data);

uint64_t file_new_id(bool pack);
void file_name(char name[static FILE_NAME_SIZE], uint64_t file);

/* 0 unless it is the name of one of our packs or bodies. */
uint64_t file_id_of(const char *name);

/* One process's handle on the slice map of an entry that it has pinned. */
struct slice_map {
    struct place place;
    _Atomic uint32_t *flags;
    struct body_reader reader;
};

/* False if its maker died or ran out of room before it had a place. */
bool slice_map_exists(const struct segment *index, const struct entry *entry);
struct slice_map slice_map_open(const struct segment *index, const struct entry *entry);
_Atomic uint32_t *slice_map_word(struct slice_map *map, uint64_t slice);

/* How many words it has. While it grows, more may come. */
uint64_t slice_map_count(const struct slice_map *map);

/* Begins an entry in the index. `slices` may be NULL for none present. If the length is not known,
 * the map has no words until they are appended to `fill`. False if there is no room. */
bool slice_map_begin(struct fill *fill, struct store *index, struct new_object object,
                     struct place place, const uint32_t *slices, uint32_t flags);
/* Records the length of a body that grows: so far, or for good once its fill is finished. */
void slice_map_set_length(struct slice_map *map, uint64_t length);

/* Begins and finishes one. Returns it pinned; or NULL if there is no room, or a purge or a newer
 * version has come since its fetch began. */
struct entry *slice_map_enter(struct store *index, struct new_object object, struct place place,
                              const uint32_t *slices, uint32_t flags);
