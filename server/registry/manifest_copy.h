/* A manifest that was fetched by its tag is next asked for by its digest. */
#pragma once

#include "server/registry/label.h"

/* Stores it under that too, unless it is there. `reply` is the labelled head of the tag. */
void manifest_store_by_digest(const struct request *by_tag, const struct head *reply,
                              struct span body, const struct digest *digest, int64_t requested_ns);
