/* The source that asks another server over HTTP/1.1, trying each hop of the request's route. */
#pragma once

#include "server/proxy/source/source.h"

struct call *upstream_open(const struct order *order);

/* Gives a call of this source a new owner. */
void upstream_hand_over(struct call *call, void (*notify)(void *owner), void *owner);
