/* Takes over the instance's segment at start, and keeps what an earlier server left in it if
 * possible. */
#pragma once

#include "server/instance/accounts.h"
#include "shm/segment/segment.h"

/* Fails if the segment exists and belongs to another user. */
bool segment_check_owner(const char *name, struct error *failure);

/* Opens or creates the segment's file, and locks out any other server of this name. Returns the
 * descriptor, or -1 on failure. */
int segment_acquire(const char *name, struct error *failure);

/* Maps and repairs the segment in `*fd`, and resets each part that has another layout version. A
 * segment that cannot be kept is replaced by an empty one, which changes `*fd`. */
bool segment_attach(struct segment *segment, int *fd, const struct config *config,
                    struct error *failure);

/* Returns how many process slots a new segment gets. */
uint32_t segment_slots_for(const struct config *config);

/* Lets `group` read the segment. With NO_GROUP, only its owner may. */
bool segment_share(int fd, gid_t group, struct error *failure);

/* Closes `fd`. A formatted segment stays for the next start; an empty file, or a link from
 * segment_restore_name(), is removed. */
void segment_detach(int fd, const char *name);

/* A reload runs two sets of workers side by side, so each worker needs two slots. */
static inline bool slots_suffice(uint32_t slot_count, uint32_t workers)
{
    return 2 * workers < slot_count;
}
