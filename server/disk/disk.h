/*
 * The disk: the cache's second tier, which outlasts a reboot. cachectl-internals(7) has its format.
 *
 * The disk's index is a second segment with an ordinary store in it. There, an entry's body is only
 * a slice map, which says where the real body lies and holds a checksum for each slice of it. The
 * log on the disk is the lasting record, from which the index is rebuilt at each start.
 *
 * Workers read all bodies, and write the large ones as they are downloaded. One helper process, the
 * disk writer, copies other objects from memory, writes the log, and alone evicts and frees.
 * Workers tell it of changes through the inbox, and never block on it.
 *
 * Calls go only downwards in this list, and the two columns do not call each other:
 *
 *   feature.c    opens the disk in the master, and names the tier and the helper
 *
 *   In a worker:                               In the disk writer:
 *   tier.c       the functions of struct tier  writer.c   loading the log, and the loop
 *   reader.c     reading a body                demote.c   copying objects from memory
 *   download.c   writing a large body          space.c    counting, evicting and freeing
 *   offers.c     offering what memory stores   ranks.c    the stack's order, for the next start
 *   slice_io.c   file I/O on threads           policy.c   what the ranking is told
 *   verified.c   slices that may be spliced    log.c      the log's records
 *   quota.c      how much may be written       u64_map.c  a hash table
 *   plans.c      the runs that will be written
 *
 *   index.c      this process's handle on the index
 *   disk.c       opening the store's folder; failures and syncs
 *   slice_map.c  places, file names and slice maps
 *   file_limit.c writing, and the limit on a file's size
 *   inbox.c      notices to the disk writer
 *
 * The log, the slice maps and the files' contents may be damaged. They are input: what fails a
 * check is dropped and fetched again.
 */
#pragma once

#include "server/config/config.h"
#include "server/disk/inbox.h"
#include "server/disk/slice_map.h"

/* What the master opens, and its children inherit. */
struct disk {
    struct segment index;
    int marker; /* the file that names the format; locked for as long as the store is in use */
    int folder; /* the folder that holds the log, the packs and the bodies */
    struct inbox *inbox;
    uint64_t salt; /* seeds the checksums of the log's records */
    int64_t opened_ns;
    int64_t epoch_shift_ms; /* what epoch_shift_ms() returned at `opened_ns` */
};

/* Opens or makes the store, for children that run as `uid`. Returns NULL, or a message to free. */
char *disk_open(struct disk *disk, const struct config *config, const struct segment *memory,
                uid_t uid, gid_t gid);

/* Removes the name of the index that belongs to the instance `name`. The files stay. */
void disk_close(struct disk *disk, const char *name);

static inline struct disk_state *disk_state(const struct disk *disk)
{
    return &disk->index.header->disk;
}

/* Returns the use beyond which workers stop, and wait for the disk writer to evict. */
static inline uint64_t disk_hard_limit(const struct disk_state *state)
{
    return state->capacity + state->capacity / 64;
}

/* An object with no validator, and fresh for only a few minutes, would be useless before anyone
 * wanted it from the disk. */
static inline bool is_long_lived(const struct object_meta *meta)
{
    enum {
        LIFETIME_WORTH_KEEPING = 300
    };
    return meta->has_validator || meta->lifetime >= LIFETIME_WORTH_KEEPING;
}

/* Is an object in memory worth a copy on the disk? */
static inline bool disk_wants(const struct entry *entry)
{
    bool is_leased = entry->meta.has_lease_tag && entry_lease_tag(entry).until_ms;
    return (is_long_lived(&entry->meta) || is_leased) && !entry_is_part(entry);
}

/* While a file of this name exists, the log may lack removals. A start that finds the file has all
 * the log's objects revalidated before they are used. */
#define LOG_BEHIND_NAME LOG_NAME ".behind"

/* Creates that file. If that fails, deletes the log instead. */
void disk_mark_log_behind(const struct disk *disk);

/* Stops all writing until the disk writer finds that the disk works again. `error` is an errno,
 * which is reported unless writing has already stopped. */
void disk_record_failure(const struct disk *disk, int error);

/* Asks the disk writer to make the log durable with all changes so far. Returns a number that
 * `syncs_done` in the disk's state reaches once the writer has tried. */
uint64_t disk_request_sync(const struct disk *disk);

/* Checks an existing store as disk_open() would, without changing it. Returns NULL if the store is
 * usable or there is none, and otherwise a message to free. */
char *disk_check_store(const char *path, bool may_be_in_use);
