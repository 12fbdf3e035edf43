/*
 * Removes entries in two steps. Retiring takes an entry out of the index and the stack, so that
 * nobody new can reach it. Freeing returns its memory to the pool, once no process has it pinned.
 *
 * The evict_ functions commit the journal, so the segment must be consistent when they are called.
 * In the disk's index, nothing is freed automatically: the disk writer calls evict_free_locked()
 * itself, since it must also free the object's space on the disk.
 */
#pragma once

#include "shm/segment/segment.h"

enum {
    SWEEP_MAX = 64
};

/* These two append to and remove from the list of fills or of retired entries. They do not
 * commit. */
void entry_list_add_locked(const struct segment *segment, struct entry_list *list,
                           struct entry *entry);
void entry_list_remove_locked(const struct segment *segment, struct entry_list *list,
                              struct entry *entry);

/* Retires a ranked or filling entry, and frees it at once if it is not pinned. */
void evict_retire_locked(const struct segment *segment, struct entry *entry);

/* Retires a filling entry, and marks an unfinished body as abandoned. The caller wakes the body's
 * readers. */
void evict_abandon_locked(const struct segment *segment, struct entry *entry);

/* Takes an entry out of the index. A ranked entry is retired. A filling entry goes on being filled
 * for those who are already reading it. */
void evict_unlist_locked(const struct segment *segment, struct entry *entry);

/* Retires the entry at the bottom of the stack, and counts an eviction in `slot`. Returns false if
 * the stack is empty. */
bool evict_bottom_locked(const struct segment *segment, struct slot *slot);

/* Does the same for a ranked entry, wherever it stands. */
void evict_entry_locked(const struct segment *segment, struct slot *slot, entry_id victim);

/* Looks at up to SWEEP_MAX retired entries, and frees those that are no longer pinned. */
void evict_sweep_locked(const struct segment *segment);

/* Frees a retired entry, and its body unless another entry shares that. Returns false if the entry
 * is pinned. */
bool evict_free_locked(const struct segment *segment, struct entry *entry);

/* Moves the first retired entry to the end of the list, and returns it. Returns NULL if there is
 * none. */
struct entry *evict_next_retired_locked(const struct segment *segment);
