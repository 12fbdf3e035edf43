/* A checkpoint is a few bytes that the disk writer logs after all the removals made so far, and
 * restores at the next start. The cluster uses it to remember which purges the disk has seen. */
#pragma once

#include "shm/store/store.h"

/* Replaces the checkpoint. `index` is the store of the disk's index. */
void checkpoint_save(struct store *index, const struct checkpoint *checkpoint);

/* Returns the checkpoint. Its size is 0 if there is none, which is the case until the disk's log
 * has been loaded. */
struct checkpoint checkpoint_load(struct store *index);
