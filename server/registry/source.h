/*
 * The source of a registry's stored paths. It gathers the facts that permission_decide() needs, and
 * does what that says, until there is something to answer the client with:
 *
 *             +--> ask anonymously, or as the client --+
 *             |                                        |
 *     decide -+ <--------------- answer ---------------+
 *             |
 *             +--> serve the candidate, fetch what was offered, or pass the refusal on
 *
 * If there is a copy to fall back on, a timer runs while the upstream is asked, and its expiry is
 * taken as the answer ANSWER_OUTAGE. So is a download that fails before the client has had any.
 */
#pragma once

#include "server/request/source.h"

/* For an order whose request is for a stored path. */
struct upstream_request *registry_source_open(struct request_params *params);
