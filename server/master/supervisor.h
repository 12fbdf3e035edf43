/*
 * Starts the workers and helpers, notices when one dies or freezes, and cleans up after it.
 *
 * A role is a job that one child at a time must do: worker number N, or the helper of a feature. A
 * process slot is a child's place in the segment. During a reload, the old and the new worker of a
 * role run side by side, each in its own process slot.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "server/instance/error.h"

enum {
    MASTER_TICK_MS = 50
};

/* Makes the descriptors that children use to reach each other: an eventfd for each process slot,
 * and the channel for background fetches. The segment must be attached. */
bool supervisor_open(struct error *failure);

/* Reaps, repairs, starts and retires children as needed. Call it on SIGCHLD, and every
 * MASTER_TICK_MS. */
void supervisor_poll(void);

/* The part of supervisor_poll() that does not take the semaphore: reaps dead children, kills frozen
 * ones, and releases a semaphore that a dead child held. The master calls this while it waits for
 * the semaphore, or it could wait for ever. */
void supervisor_watch(void *unused);

/* Returns true if there are free process slots for `workers` more children. */
bool supervisor_has_room(uint32_t workers);

/* Starts the features' helpers. Call it once, before the first workers are started. */
void supervisor_start_helpers(void);

/* Starts workers with the configuration in force, and retires the old workers once the new ones
 * serve. Also restarts the helpers that do not outlast a reload. */
void supervisor_replace_children(void);

/* As supervisor_replace_children(), but leaves the helpers running. */
void supervisor_replace_workers(void);

/* Returns true once every new worker serves, and every child that is being replaced has stopped
 * accepting connections or has ended. */
bool supervisor_is_ready(void);

/* Sends SIGKILL to every worker and helper, or another `signal` to the workers and to the helpers
 * that stop first. The remaining helpers get SIGTERM from supervisor_poll() once the workers have
 * gone. */
void supervisor_signal(int signal);

/* Returns true once every worker and helper has ended and been cleaned up after. */
bool supervisor_has_no_children(void);
