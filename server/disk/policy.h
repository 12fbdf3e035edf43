/*
 * What the disk writer tells the ranking of the disk's index. Workers record the disk's own hits.
 *
 * An object enters the index as provisional, since an abandoned download takes less room than it
 * promised. The policy first hears of it once no download is writing it, at its true size.
 */
#pragma once

#include "server/disk/slice_map.h"

/* Sets a rank's size from what the object has been charged. */
void policy_set_size(struct rank *rank, struct slice_map *map);

/* Gives a pinned entry the size that it has been charged, and admits it if that is due. */
void policy_update(struct entry *entry);

/* Passes on the hits that memory has served since the last call. */
void policy_pass_on_memory_hits(void);

/* Evicts the lowest object that is not pinned, since only that frees room at once; or the bottom
 * one, if dozens are pinned. `room` is what the disk holds when it is full. Returns false if the
 * stack is empty. */
bool policy_evict(uint64_t room);
