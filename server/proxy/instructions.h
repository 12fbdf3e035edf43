/* What to run on a client so that it uses this gateway: for "cachectl setup", and /setup. */
#pragma once

#include "server/request/setup.h"

/* `base` is the proxy's URL as a client reaches it. */
void instructions_write(struct setup *setup, const struct url *base);
