/* The disk writer's copying of objects from memory to the disk, which is called demotion. */
#pragma once

#include <stdint.h>

/* Demotes the objects in memory that have `memory_hash`, if they are worth keeping and are not on
 * the disk yet. Small ones are only staged until demote_flush(). */
void demote_offer(uint64_t memory_hash);

/* Does the same for every object in memory. */
void demote_all(void);

/* Writes the staged bodies, enters them in the disk's index, and unpins their entries in memory. */
void demote_flush(void);
