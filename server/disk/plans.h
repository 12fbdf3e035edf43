/*
 * A plan is a run of slices that a download means to write. It tells readers that absent slices
 * will come, and costs the same however long the run is. Another download may still claim those
 * slices first.
 *
 * All workers share one table of plans, and take no lock. A plan is only a hint: without it, a
 * reader fetches the slices for itself.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct plan;

/* What plan_find() says of a slice. */
struct planned {
    uint64_t end; /* the first slice beyond the plan; 0 if no live plan includes the slice */
    const _Atomic uint32_t *version; /* changes from `seen` when the plan ends */
    uint32_t seen;
};

/* Returns the bytes of shared memory that the table takes. */
size_t plans_size(void);

/* Makes the table, for this process's children to inherit. Returns false, with errno set, on
 * failure. */
bool plans_open(void);

/* Returns NULL if the table has no room. */
struct plan *plan_begin(uint64_t file, uint64_t first, uint64_t end);

/* Does nothing for NULL. */
void plan_end(struct plan *plan);

struct planned plan_find(uint64_t file, uint64_t slice);
