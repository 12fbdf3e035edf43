/* A few bytes that the disk logs after all the removals made so far, and has again at the next
 * start. */
#pragma once

#include "shm/store.h"

/* `index` is the disk's. */
void checkpoint_save(struct store *index, const void *data, size_t size);

/* Returns its size, or 0 if there is none. It is not there until the disk has been loaded. */
size_t checkpoint_load(struct store *index, char data[static CHECKPOINT_MAX]);
