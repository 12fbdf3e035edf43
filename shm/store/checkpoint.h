/* A few bytes that the disk logs after all the removals made so far, and has again at the next
 * start. */
#pragma once

#include "shm/store/store.h"

/* `index` is the disk's. */
void checkpoint_save(struct store *index, const struct checkpoint *checkpoint);

/* Its size is 0 if there is none, as is so until the disk has been loaded. */
struct checkpoint checkpoint_load(struct store *index);
