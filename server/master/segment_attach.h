/* Taking possession of the instance's segment, with whatever an earlier server left in it. */
#pragma once

#include "server/instance/accounts.h"
#include "shm/segment/segment.h"

/* False if the segment is there and belongs to another user. */
bool segment_check_owner(const char *name, struct error *failure);

/* Opens the segment's file, and shuts out any other server of this name. Returns -1 on failure. */
int segment_claim(const char *name, struct error *failure);

/* Repairs and maps what is there, or else replaces it. May change `fd`. */
bool segment_attach(struct segment *segment, int *fd, const struct config *config,
                    struct error *failure);

/* In the room that is free, or that this instance has already. */
bool segment_would_fit(const struct config *config, struct error *failure);

/* Lets a group read it, or with NO_GROUP nobody. */
bool segment_share(int fd, gid_t group, struct error *failure);

/* Leaves a segment that was furnished, and removes an empty file or a restored name. */
void segment_detach(int fd, const char *name);

/* A reload runs two sets of workers side by side. */
static inline bool slots_suffice(uint32_t slot_count, uint32_t workers)
{
    return 2 * workers < slot_count;
}
