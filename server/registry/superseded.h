/*
 * A public index that is being replaced is not thrown away. It is kept as the "superseded" copy,
 * which only an outage brings out, until its successor is whole. For most indexes that is when the
 * download has ended. For the members of a set, see index_set.h.
 */
#pragma once

#include "server/registry/copies.h"

/* Keeps the request's current copy, before new content that was asked for at `asked_ns` replaces
 * it. If there is a superseded copy already, that one stays, since it is the last that was whole.
 * Does nothing if `new_digest`, which may be empty, shows that the content has not changed. */
void superseded_keep(const struct request *request, const struct digest *new_digest,
                     int64_t asked_ns);

/* Removes the superseded copy of the request's form, or if `target` is not NULL, of that target. */
void superseded_remove(const struct request *request, const struct target *target);
