/* Handing objects in memory to the disk writer. */
#pragma once

#include "shm/object/entry.h"

/* Holds it for a moment, since one that enters low in the stack may leave before the writer looks.
 */
void disk_offer(struct entry *in_memory);
