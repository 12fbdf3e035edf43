/*
 * The order of the disk's stack, and what the policy has learnt, in a file for the next start.
 * Logging each hit would cost a write for each, so the file is written only now and then. It is a
 * hint: an object that it lacks is loaded as a newcomer.
 */
#pragma once

#include "server/disk/disk.h"

/* Writes the file anew, unless nothing has changed. A failure is ignored. */
void ranks_save(void);

/* Returns the bytes of disk that the file takes. */
uint64_t ranks_space(void);

/* The loading of the log lies between these two calls. */
void ranks_begin_loading(void);
void ranks_end_loading(void);

/* Puts a loaded entry, which is pinned and charged, in its place in the stack. `logged_hits` serves
 * if the file lacks the object. */
void ranks_restore(struct entry *entry, uint32_t logged_hits);
