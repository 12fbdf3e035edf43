/*
 * The semaphore that guards the stack, the index and the pool.
 *
 * It is a POSIX semaphore inside the segment, since taking a free one costs no system call. It has
 * no owner, so each process raises a flag in its slot from before it waits until after it posts.
 * When a process dies with its flag raised, the master sets `under_repair`, which keeps the others
 * away. Once every flag is down no live process holds the semaphore, and the master recreates it.
 */
#pragma once

#include "shm/segment/segment.h"

/* Takes the semaphore if it is free. This and the next two functions return true if they took it,
 * and fail while a repair is under way. The caller must not hold it already. */
bool semaphore_try(const struct segment *segment, struct slot *slot);

/* Takes the semaphore if it comes free within a brief spin. */
bool semaphore_spin(const struct segment *segment, struct slot *slot);

/* Takes the semaphore if it comes free within a sleep of a few milliseconds. */
bool semaphore_wait(const struct segment *segment, struct slot *slot);

/* Commits the journal and releases the semaphore. */
void semaphore_leave(const struct segment *segment, struct slot *slot);

/* Records that the process of `slot` has died. Call semaphore_repair() next. */
void semaphore_record_death(const struct segment *segment, struct slot *slot);

/* Rolls back what a dead holder left half done, and frees the semaphore. Returns false if a live
 * process still has its flag raised; call it again then. Never blocks. */
bool semaphore_repair(const struct segment *segment);

/* Rolls back and frees the semaphore at once. No live process may hold it or wait for it. Returns
 * false if the journal is damaged. */
bool semaphore_reset(const struct segment *segment);
