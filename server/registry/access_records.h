/* What is remembered of the upstream's answers, so that later requests are decided rightly. */
#pragma once

#include "server/registry/probe.h"

/* For a probe without credentials that has ended with ANSWER_NO_CONTENT. */
void record_anonymous_denial(const struct probe *probe);
/* The upstream itself has offered the name to an anonymous GET. */
void record_anonymous_success(const struct request *request);
/* Was a denial the last of those two? A peer that still has a public copy is then behind. */
bool name_is_denied(const struct request *request);

/* For a probe with the client's credentials that has ended with ANSWER_NO_CONTENT or
 * ANSWER_REDIRECT_FAILED. `had_grant` says whether this login has lately been given the URL. */
void record_client_denial(const struct probe *probe, bool had_grant);
/* The upstream has given this body to the request's login, or confirmed it. `is_own_download` says
 * that the content is new, and will be stored under this login. */
void record_client_success(const struct request *request, uint64_t body_id, int64_t asked_ns,
                           bool is_own_download);
/* For the reply to a request whose path is not stored. */
void record_unstored_reply(const struct request *request, int status);

/* A login has got content that an anonymous request did not. For a while, requests with a login
 * skip the anonymous probe, which would only cost time. */
void record_name_private(const struct request *request);
bool name_is_known_private(const struct request *request);

/* Has any login been given this body? */
bool is_known_same_for_logins(uint64_t body_id);

/* On a path that no kind stores, earlier releases shared the reply to a login in a field other than
 * Authorization. Such a copy is revalidated unless this run of the server has stored it. */
void record_ordinary_copy(const struct request *request);
bool ordinary_copy_may_be_private(const struct request *request, const struct entry *entry);
