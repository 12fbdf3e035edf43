/* Whether a copy can be used without asking the upstream. */
#pragma once

#include "server/http/freshness.h"
#include "server/registry/copies.h"

struct lookup;

/* Describes `copy`, which may be none, for permission_decide(), with no answers from
 * the upstream. */
struct permission_inputs permission_inputs_of_copy(const struct request *request,
                                                   const struct cached_copy *copy);

/* The `check_freshness` hook. An entry is fresh to the core only if the request may have it at
 * once. */
void check_freshness(const struct request *request, const struct entry *entry,
                     struct freshness *freshness);

/* The `looked_up` hook. */
void separate_fetches_by_login(struct request *request, struct lookup *lookup);
