/*
 * The one reckoning of the memory that a configuration takes, against what there is. Every size
 * that an error, a warning or cachectl advises is one that this reckoning accepts, so following one
 * piece of advice never brings on the opposite one.
 */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"
#include "shm/stats/headroom.h"

/* Fails if the segments cannot be made. Otherwise remarks on what the server takes in all, with a
 * warning if that is too much. */
bool memory_budget_check(struct config *config, struct error *failure);

/* Adds only that warning, if it is due. */
void memory_budget_warn(struct config *config);

struct headroom memory_budget_headroom(const struct config *config);
