/*
 * An entry's way out: it is retired, and freed once nobody has it pinned. Callers hold the
 * semaphore, and the segment is consistent when they call, since these commit the journal.
 */
#pragma once

#include "shm/segment/segment.h"

enum {
    SWEEP_MAX = 64
};

/* These two do not commit. */
void entry_list_add_locked(const struct segment *segment, struct entry_list *list,
                           struct entry *entry);
void entry_list_remove_locked(const struct segment *segment, struct entry_list *list,
                              struct entry *entry);

/* Takes a ranked or filling entry out of the index and out of its place. */
void evict_retire_locked(const struct segment *segment, struct entry *entry);

/* Retires a filling entry, and tells its readers that no more will come. */
void evict_abandon_locked(const struct segment *segment, struct entry *entry);

/* Makes a listed entry unfindable. One that is filling goes on for those who are reading it. */
void evict_unlist_locked(const struct segment *segment, struct entry *entry);

/* Evicts the bottom of the stack, and counts it in `slot`. False if the stack is empty. */
bool evict_bottom_locked(const struct segment *segment, struct slot *slot);

/* Looks at up to SWEEP_MAX retired entries, and frees those that are no longer pinned. */
void evict_sweep_locked(const struct segment *segment);

/* Frees one retired entry, unless it is pinned. */
bool evict_free_locked(const struct segment *segment, struct entry *entry);

/* Returns the first retired entry, which becomes the last; or NULL. */
struct entry *evict_next_retired_locked(const struct segment *segment);
