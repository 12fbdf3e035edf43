/*
 * The source for a registry's stored paths. It gathers the inputs of permission_decide() and does
 * what that function says, until there is a stored copy, a reply or a failure for the client:
 *
 *     opening --> deciding <--> asking_anonymously, asking_as_client
 *                    |
 *                    +--> use_cached
 *                    +--> buffering --> delivering
 *                    +--> failed
 *
 * An upstream that fails, stays silent, or breaks off a download before the client has had any of
 * it, sends the source through falling_back to deciding again, and from there to fitting_copy,
 * which finds a stored copy for the outage. The table in source.c has all moves.
 */
#pragma once

#include "server/request/machine.h"
#include "server/request/source.h"

extern const struct machine registry_machine;

/* `params->request` must be for a stored path. Sets `params->omit` to the fields that the source
 * will leave out. */
struct upstream_request *registry_source_open(struct upstream_params *params);
