/* The log of what is on the disk. The last record about a place is the one that holds. */
#pragma once

#include "server/disk/disk.h"

/* Records wait in `pending` until they are flushed. */
struct disk_log {
    const struct disk *disk;
    int fd;
    uint64_t length;
    int64_t written_ms;     /* since 1970, as of its opening */
    bool has_clear_secrets; /* disk_log_replay() has seen one, perhaps in a record that is void */
    struct buffer pending;
};

/* These three return 0 or an errno. */
int disk_log_open(struct disk_log *log, const struct disk *disk, const char *name, int flags);
int disk_log_flush(struct disk_log *log);
int disk_log_sync(struct disk_log *log);
void disk_log_close(struct disk_log *log);

void disk_log_add(struct disk_log *log, const struct entry *entry);
void disk_log_remove(struct disk_log *log, struct place place);
void disk_log_add_checkpoint(struct disk_log *log, const struct checkpoint *checkpoint);

/* How many bytes disk_log_add() takes for it. */
uint64_t disk_log_size_of(const struct entry *entry, struct place place);

enum {
    CLOCK_SLACK_MS = 2000 /* a smaller step is no sign of a wrong clock */
};

struct logged_object {
    struct new_object object;
    struct place place;
    const uint32_t *slices;
    uint32_t hits;
    bool age_is_unknown; /* the clock is now earlier than when the log was written */
};

/* Calls `found` for each object that the log holds, oldest first, and finds the last checkpoint.
 * Secrets that a variant has in clear are hashed first. Returns how many stretches of it were torn
 * or corrupt. */
uint64_t disk_log_replay(struct disk_log *log, void (*found)(struct logged_object *object),
                         struct checkpoint *checkpoint);
