/* What to run on a client of each kind of registry. */
#pragma once

#include "server/request/setup.h"

/* The `add_setup` hook. */
void client_setup_add(const struct url *base, struct setup *setup);
