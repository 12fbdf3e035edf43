/* How a worker offers the objects that it has stored in memory to the disk writer. */
#pragma once

#include "shm/object/entry.h"

/* Tells the disk writer of a pinned entry, if that is worth a copy on the disk. The entry stays
 * pinned for a moment, since one that enters low in the stack may be evicted before the writer
 * looks. */
void disk_offer(struct entry *in_memory);
