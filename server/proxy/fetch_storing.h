/* The states in which a fetch changes the cache. Each function returns the fetch's next state. */
#pragma once

#include "server/proxy/fetch.h"

enum fetch_state fetch_step_passing(struct fetch *fetch);
enum fetch_state fetch_step_validating(struct fetch *fetch);
enum fetch_state fetch_step_filling_gap(struct fetch *fetch);
enum fetch_state fetch_step_checking_storable(struct fetch *fetch);
enum fetch_state fetch_step_storing(struct fetch *fetch);

/* Removes the stored copies that the fetch's reply replaces. */
void fetch_remove_older_copies(const struct fetch *fetch);

/* Gives up a body that is being stored. What has arrived is kept, if it can be completed later. */
void fetch_stop_storing(struct fetch *fetch);
