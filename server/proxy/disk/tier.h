/* A worker's dealings with the disk's index. Without a disk, these do nothing. */
#pragma once

#include "server/disk/disk.h"
#include "server/proxy/cache/intake.h"

struct tier {
    const struct disk *disk; /* NULL if there is none */
    struct store index;
};

extern struct tier tier;

/* Returns the object of the request's variant, pinned; or NULL. */
struct entry *tier_find(const struct request *request);
void tier_drop(struct entry **entry);

/* Removes one pinned object that has turned out to be outdated or damaged. */
void tier_condemn(struct entry *entry);

/* Removes what the origin's latest reply to `request` has outdated. */
void tier_outdate(const struct request *request);

/* Gives `*entry` the head and freshness of `draft`. */
void tier_renew(struct entry **entry, struct draft draft);

/* Call it before purging memory, or an object might come back from the disk. */
uint32_t tier_purge_key(struct bytes key);

/* Has the disk writer log a slice map's changes. */
void tier_note_change(const struct entry *entry, struct slice_map *map);

/* Should an object that is being read from the disk come up into memory? */
bool tier_is_popular(const struct entry *entry);

/* Should an object that is being stored in memory be copied to the disk? */
bool tier_wants(const struct draft *draft, const struct head *reply);

/* Holds it for a moment, since one that enters low in the stack may leave before the disk writer
 * looks.
 */
void tier_offer(struct entry *in_memory);
