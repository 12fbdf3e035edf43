/*
 * A stored index is dropped when the head of a newer one comes. So that an outage which begins in
 * the body leaves it there to fall back on, the head is held until the body has come too.
 */
#pragma once

#include "server/request/source.h"

/* Takes `inner` over, and puts itself in place of the owner in `order`, which is that call's. It
 * fails with no reply if the body breaks off, or pauses for `patience_ms`, in its first megabytes.
 */
struct call *held_call_open(struct call *inner, struct order *order, int64_t patience_ms);
