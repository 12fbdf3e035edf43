/*
 * The disk tier. Its index is a second segment, in which an object's body is only a slice map of
 * where the real body lies. Workers read bodies and write large ones; one disk writer process
 * writes small ones and the log, and alone evicts and frees. cachectl-internals(7) has the format.
 */
#pragma once

#include "server/config/config.h"
#include "server/disk/inbox.h"
#include "server/disk/slice_map.h"

/* What the master opens, and its children inherit. */
struct disk {
    struct segment index;
    int marker; /* locked for as long as the store is ours */
    int folder; /* of its files */
    struct inbox *inbox;
    uint64_t salt; /* of the log's checksums */
    int64_t opened_ns;
    int64_t epoch_shift_ms; /* as of then */
};

/* Opens or makes the store, for children that run as `uid`. Returns NULL, or a message to free. */
char *disk_open(struct disk *disk, const struct config *config, const struct segment *memory,
                uid_t uid, gid_t gid);
void disk_close(struct disk *disk, const char *name);

static inline struct disk_state *disk_state(const struct disk *disk)
{
    return &disk->index.header->disk;
}

/* Is an object in memory worth a copy on the disk? */
static inline bool disk_wants(const struct entry *entry)
{
    /* What cannot be revalidated, and lasts less than this, would be dead before it was wanted
     * there. */
    enum {
        LIFETIME_WORTH_KEEPING = 300
    };
    bool is_leased = entry->meta.has_lease_tag && entry_lease_tag(entry).until_ms;
    return (entry->meta.has_validator || entry->meta.lifetime >= LIFETIME_WORTH_KEEPING ||
            is_leased) &&
           !entry_is_part(entry);
}

/* While a file of this name is there, the log may lack removals, so none of its objects is trusted.
 */
#define LOG_BEHIND_NAME LOG_NAME ".behind"
void disk_mark_log_behind(const struct disk *disk);

/* Stops all writing for a while, and reports that once. */
void disk_record_failure(const struct disk *disk, int error);

/* Asks the disk writer to make the log durable with all changes so far. Returns a number that
 * `syncs_done` in the disk's state reaches once the writer has tried. */
uint64_t disk_request_sync(const struct disk *disk);

/* What disk_open() would have against a store that is there, as a text to free; or NULL. */
char *disk_check_store(const char *path, bool may_be_in_use);
