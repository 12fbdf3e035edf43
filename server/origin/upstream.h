/* The source that asks another server over HTTP/1.1, trying each hop of the request's route. */
#pragma once

#include "server/request/source.h"

struct call *upstream_open(const struct order *order);

/* Ends a call's connection, and its notifications. Its head stays until it is closed. */
void upstream_abandon(struct call *call);
