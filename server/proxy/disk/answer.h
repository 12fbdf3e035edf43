/* The head that the disk answers an order with, as an origin would. */
#pragma once

#include "server/http/range.h"
#include "server/proxy/disk/tier.h"
#include "server/proxy/source/source.h"

/* `head` is the object's own, or the origin's latest for it. Writes into `text`, and returns which
 * bytes of the body are to follow. A negative `age` adds none. */
struct range answer_from_disk(const struct order *order, const struct head *head, uint64_t length,
                              int64_t age, struct buffer *text);
