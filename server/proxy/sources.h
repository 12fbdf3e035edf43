/* Choosing the source that an upstream request goes to. The features are tried in the order of
 * features.c, and the origin comes last. */
#pragma once

#include "server/request/source.h"

struct feature;

/* Opens an upstream request at the first source after `skipped` that takes it. A feature passes
 * itself to reach the sources behind it. */
struct upstream_request *upstream_open_after(const struct feature *skipped,
                                             struct upstream_params *params);

static inline struct upstream_request *upstream_open(struct upstream_params *params)
{
    return upstream_open_after(NULL, params);
}
