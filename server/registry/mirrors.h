/* Which server is asked when a request's own has failed. Mirrors are tried in the order of the
 * configuration, and only without credentials, since a login is for one server. */
#pragma once

#include "server/registry/auth/answer.h"
#include "server/registry/registry_request.h"

#define NO_MIRROR SIZE_MAX

/* Returns the mirror to ask after `server`, or NO_MIRROR. `server` is the request's own, or an
 * earlier result. Mirrors that are known to be silent are left out. */
size_t mirror_after(const struct request *request, size_t server);

/* Are the request's own server and all its mirrors known to be silent? */
bool mirrors_are_all_silent(const struct request *request);

/* A mirror may lag, or lack a part of the repository. So its refusal, and content that is older
 * than `expected`, count as ANSWER_OUTAGE. Returns any other answer as it is. */
enum answer answer_of_mirror(enum answer answer, const struct upstream_request *upstream,
                             const struct content_info *expected);
