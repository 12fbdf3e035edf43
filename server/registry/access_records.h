/* What is remembered of the upstream's answers, so that later requests are decided rightly. */
#pragma once

#include "server/registry/probe.h"

/* For a probe without credentials that has ended with ANSWER_DENIED. */
void record_anonymous_denial(const struct probe *probe);
/* For a probe with the client's credentials that has ended with ANSWER_DENIED or
 * ANSWER_LED_NOWHERE. `had_copy` says whether the name has had content for this login before. */
void record_client_denial(const struct probe *probe, bool had_copy);
/* The upstream has given the request's login `version`, or confirmed it. */
void record_client_success(const struct request *request, uint64_t version, int64_t asked_ns);
/* For the reply to a request whose path is not stored. */
void record_unstored_reply(const struct request *request, int status);

/* A login has got what anybody does not get. For a while, logins ask only as themselves. */
void record_name_private(const struct request *request);
bool name_is_known_private(const struct request *request);
