/*
 * Where a body lies on the disk, and which of its slices are there. A slice is the unit in which
 * bodies are written, read and checked.
 *
 * A slice map is the body of an entry in the disk's index: a place, a word of flags, a charge, and
 * a 32-bit word for each slice. Unlike other bodies it goes on changing, one atomic word at a time.
 * A renewed entry shares the slice map of the entry that it replaces.
 *
 * The words of a long body lie in pages, which form a radix tree. A page is made only once one of
 * its slices is claimed, so a small part of a huge file takes little of the index.
 */
#pragma once

#include "shm/base/sizes.h"
#include "shm/object/body.h"
#include "shm/policy/tiers.h"
#include "shm/store/fill.h"

#define LOG_NAME "log"
#define RANKS_NAME "ranks"

enum {
    SLICE = 128 * 1024,
    BLOCK = DISK_BLOCK, /* bodies in a pack begin on multiples of this */
    FILE_NAME_SIZE = 24,
};

/* The longest body of which a part is kept. Some file systems refuse offsets not far beyond. */
#define SLICE_MAP_LENGTH_MAX (UINT64_C(1) << 40)

/* Where a body lies. A file with an odd id is a pack of many small bodies. One with an even id
 * holds one body. */
struct place {
    uint64_t length; /* of the body; LENGTH_UNKNOWN while a download without a length goes on */
    uint64_t file;
    uint32_t block; /* where the body begins in the file, in units of BLOCK */
};

enum slice_map_flag {
    SLICE_MAP_CHANGED = 1,  /* the object has changed since it was last logged */
    SLICE_MAP_COUNTED = 2,  /* the disk writer counts the object toward the space in use */
    SLICE_MAP_REMOVED = 4,  /* the disk writer has logged the object's removal */
    SLICE_MAP_VERIFIED = 8, /* a reader has checked a sample of the slices since the start */
    SLICE_MAP_GROWN = 16,   /* slices have been written since the object was last charged */
    SLICE_MAP_PAGED = 32,   /* the words lie in pages */
    SLICE_MAP_CORRUPT = 64, /* see `mark_corrupt` in struct tier */
};

/* What the disk writer has added to its totals for an object. */
struct charge {
    uint32_t blocks;    /* that the body takes on the disk */
    uint32_t log_bytes; /* that the object would take in a new log */
};

/* A slice's word is 0 while the slice is absent, and a worker's mark (see slice_own_mark()) while
 * that worker fetches it. Once it is written, the word is its checksum, which has this bit set. */
#define SLICE_PRESENT (UINT32_C(1) << 31)
/* This bit is set in a mark once the slice is being written, and so takes room on the disk. */
#define SLICE_WRITING (UINT32_C(1) << 30)

static inline bool file_is_pack(uint64_t file)
{
    return file & 1;
}

/* Hashes a file's id, which is random but for its low two bits. */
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

/* Returns where the slice begins in its file. */
static inline uint64_t slice_offset(struct place place, uint64_t slice)
{
    return (uint64_t)place.block * BLOCK + slice * SLICE;
}

/* Returns one number for a place. File ids are random, so places all but never collide. */
static inline uint64_t place_key(struct place place)
{
    return place.file + ((uint64_t)place.block << 2);
}

/* Returns the word of a present slice that holds `data`. The checksum covers the place too, so that
 * the right bytes in the wrong place do not pass. */
uint32_t slice_checksum(struct place place, uint64_t slice, const void *data);

/* Returns a random id, which is never 0. */
uint64_t file_new_id(bool pack);
void file_name(char name[static FILE_NAME_SIZE], uint64_t file);

/* Returns the id of the pack or body file called `name`, or 0 for any other name. */
uint64_t file_id_of(const char *name);

/* One process's handle on the slice map of an entry that it has pinned. */
struct slice_map {
    struct place place;
    _Atomic uint32_t *flags; /* of enum slice_map_flag */
    struct body_reader reader;
    uint64_t paged_count;   /* how many slices a paged map has; 0 for any other map */
    _Atomic uint32_t *page; /* the page of words that was used last, or NULL */
    uint64_t page_first;    /* the first slice of that page */
};

/* Does the entry have a slice map that can be opened? It has none if the process that began it died
 * or ran out of room before writing it all. */
bool slice_map_exists(const struct segment *index, const struct entry *entry);
struct slice_map slice_map_open(const struct segment *index, const struct entry *entry);

/* Returns the word of `slice`, or NULL if the slice is absent and has no word. */
_Atomic uint32_t *slice_map_word(struct slice_map *map, uint64_t slice);

/* Returns the value of a slice's word, which is 0 if it has none. */
uint32_t slice_map_get(struct slice_map *map, uint64_t slice);

/* Returns the word of `slice`, which must be less than slice_map_count(), and makes its page if
 * need be. Returns NULL if the index has no room. */
_Atomic uint32_t *slice_map_make_word(struct slice_map *map, struct store *index, uint64_t slice);

/* Returns the first slice from `slice` on whose word is not 0, or `end` if none comes before it. */
uint64_t slice_map_next(struct slice_map *map, uint64_t slice, uint64_t end);

/* Runs a statement for each slice from `first` up to `end` whose word is not 0. */
#define FOR_EACH_SLICE(slice, map, first, end)                                                     \
    for (uint64_t slice = slice_map_next(map, first, end); (slice) < (end);                        \
         (slice) = slice_map_next(map, (slice) + 1, end))

/* Returns how many slices the map covers. More may come while the body's length is unknown. */
uint64_t slice_map_count(const struct slice_map *map);

struct charge slice_map_charge(struct slice_map *map);
void slice_map_set_charge(struct slice_map *map, struct charge charge);

/* Begins an entry in the index. `slices` holds the words, or is NULL if no slice is present. If the
 * length is unknown, the map has no words until the caller appends them to `fill`. Returns false if
 * the index has no room. */
bool slice_map_begin(struct fill *fill, struct store *index, struct new_object object,
                     struct place place, const uint32_t *slices, uint32_t flags);

/* Records the length so far of a body whose length was unknown. The last value before the map's
 * fill is finished becomes the body's length. */
void slice_map_set_length(struct slice_map *map, uint64_t length);

/* Adds a whole entry to the index, and returns it pinned. Returns NULL if there is no room, or if a
 * purge or a newer version has come since the object's fetch began. */
struct entry *slice_map_enter(struct store *index, struct new_object object, struct place place,
                              const uint32_t *slices, uint32_t flags);
