/* Deciding whether a reply is stored, and in what form. */
#pragma once

#include "server/http/storable.h"
#include "server/request/lifetime.h"
#include "shm/store/fill.h"

/* Describes the object that `reply` makes, whose body has `length` or LENGTH_UNKNOWN. The draft's
 * text lasts until the next call. */
enum uncacheable_reason storing_describe_object(const struct request *request,
                                                const struct head *reply,
                                                const struct provenance *provenance,
                                                uint64_t length, struct moment requested,
                                                struct new_object *object);

/* Records why the request's URL was not stored; CACHEABLE erases that. */
void storing_remember(const struct request *request, enum uncacheable_reason refusal);

/* Why the URL was not stored, if that was lately enough to expect the same again. */
enum uncacheable_reason storing_recall(const struct request *request);
