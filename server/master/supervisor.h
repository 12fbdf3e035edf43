/* The workers: starting them, noticing when one dies or freezes, and cleaning up after it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "server/instance/error.h"

enum {
    MASTER_TICK_MS = 50
};

bool supervisor_open(struct error *failure);

/* Has all children inherit these. */
void supervisor_share(const int *descriptors, size_t count);

/* Does whatever is due. Call it on SIGCHLD, and every MASTER_TICK_MS. */
void supervisor_poll(void);

/* As much of that as can be done while waiting for the semaphore, which it frees from the dead. */
void supervisor_watch(void *unused);

/* Is there a free slot for each of `workers` more? */
bool supervisor_has_room(uint32_t workers);

/* Starts the helpers: the processes that have a slot and are not workers. */
void supervisor_start_helpers(void);

/* Starts workers with the present configuration, and once they serve, retires those that there are.
 */
void supervisor_replace_children(void);
/* The same, but the helpers stay. */
void supervisor_replace_workers(void);

/* Is every role served, and by none but its present worker? */
bool supervisor_is_ready(void);

/* Sends `signal` to every worker, and to the helpers that stop first. Other
 * helpers get SIGKILL too, and SIGTERM once the workers have gone. */
void supervisor_signal(int signal);

bool supervisor_has_no_children(void);
