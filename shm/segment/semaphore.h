/*
 * The semaphore that guards the stack, the index and the pool.
 *
 * It is a POSIX semaphore inside the segment, since taking a free one costs no system call. It has
 * no owner, so each process raises a flag in its slot from before it waits until after it posts.
 * When one dies with the flag raised, the master asks everyone else to stand back; once every flag
 * is down nobody alive holds it, and it can be made anew.
 */
#pragma once

#include "shm/segment/segment.h"

/* Takes the semaphore if it is free. */
bool semaphore_try(const struct segment *segment, struct slot *slot);

/* Takes it if it comes free within a brief spin. */
bool semaphore_spin(const struct segment *segment, struct slot *slot);

/* Sleeps for it for a few milliseconds at most. */
bool semaphore_wait(const struct segment *segment, struct slot *slot);

/* Commits the journal and releases the semaphore. */
void semaphore_leave(const struct segment *segment, struct slot *slot);

/* Notes that the process of `slot` is dead. Call semaphore_repair() next. */
void semaphore_note_death(const struct segment *segment, struct slot *slot);

/* Undoes what a dead holder left half done, and frees the semaphore. Returns false if it has to be
 * called again, because a live process has yet to stand back. Never blocks. */
bool semaphore_repair(const struct segment *segment);

/* The same, when no other process uses the segment. Returns false if the journal is damaged. */
bool semaphore_reset(const struct segment *segment);
