/* The log of what is on the disk, which only the disk writer uses. Records are appended, and the
 * last record about a place overrides the earlier ones. */
#pragma once

#include "server/disk/disk.h"

struct disk_log {
    const struct disk *disk;
    int fd;
    uint64_t length;    /* of the file, and so where the next flush writes */
    int64_t written_ms; /* the file's modification time when it was opened, since 1970 */
    /* disk_log_replay() has seen a variant with an unhashed credential, if only in an overridden
     * record. The log must then be rewritten. */
    bool has_clear_secrets;
    struct buffer pending; /* records that wait for the next flush */
};

/* These three return 0 or an errno. `flags` are added to those of open(). A flush writes the
 * pending records, and loses them if it fails. A sync flushes, and then waits for the disk. */
int disk_log_open(struct disk_log *log, const struct disk *disk, const char *name, int flags);
int disk_log_flush(struct disk_log *log);
int disk_log_sync(struct disk_log *log);
void disk_log_close(struct disk_log *log);

/* These three add a pending record. An empty checkpoint adds none. */
void disk_log_add(struct disk_log *log, const struct entry *entry);
void disk_log_remove(struct disk_log *log, struct place place);
void disk_log_add_checkpoint(struct disk_log *log, const struct checkpoint *checkpoint);

/* Returns the size of the record that disk_log_add() makes for `entry`, whose body has `length`
 * bytes and `present` slices on the disk. */
uint64_t disk_log_size_of(const struct entry *entry, uint64_t length, uint64_t present);

enum {
    CLOCK_SLACK_MS = 2000 /* a smaller step of the wall clock is no sign that it is wrong */
};

/* An object as the log has it. The pointers last only for the call that is given the object. */
struct logged_object {
    struct new_object object;
    struct place place;
    const uint32_t *slices;
    uint32_t hits;
    bool age_is_unknown; /* the clock is now earlier than when the log was written */
};

/* Calls `found` for each object that the log holds, in the order of their last records, and copies
 * the last checkpoint to `checkpoint` if there is one. Unhashed credentials in a variant are hashed
 * first. Returns how many stretches of the log were torn or corrupt. */
uint64_t disk_log_replay(struct disk_log *log, void (*found)(struct logged_object *object),
                         struct checkpoint *checkpoint);
