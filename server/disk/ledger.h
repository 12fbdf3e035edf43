/* The log of what is on the disk. The last record about a place is the one that holds. */
#pragma once

#include "server/disk/disk.h"

/* Records wait in `pending` until they are flushed. */
struct ledger {
    const struct disk *disk;
    int fd;
    uint64_t length;
    struct buffer pending;
};

/* These three return 0 or an errno. */
int ledger_open(struct ledger *ledger, const struct disk *disk, const char *name, int flags);
int ledger_flush(struct ledger *ledger);
int ledger_sync(struct ledger *ledger);
void ledger_close(struct ledger *ledger);

void ledger_add(struct ledger *ledger, const struct entry *entry);
void ledger_remove(struct ledger *ledger, struct place place);

/* How many bytes ledger_add() takes for it. */
uint64_t ledger_size_of(const struct entry *entry, struct place place);

struct logged {
    struct draft draft;
    struct place place;
    const uint32_t *slices;
    uint32_t hits;
};

/* Calls `found` for each object that the log holds, oldest first. Returns how many stretches of it
 * were torn or corrupt. */
uint64_t ledger_replay(const struct ledger *ledger, void (*found)(const struct logged *object));
