/* What is remembered of the upstream's answers about who may have a name, for later requests. A
 * "name" is a cache key within one package. */
#pragma once

#include "server/registry/auth/visibility.h"
#include "server/registry/probe.h"

/* Records that an anonymous probe has ended with ANSWER_DENIED. If the reply shows that the
 * name is no longer public, its copies become private, and its whole package may too. */
void record_anonymous_denial(const struct probe *probe);
/* Records that the upstream itself, not a peer, has offered the name to an anonymous request. */
void record_anonymous_success(const struct request *request);
/* Was the upstream's last anonymous answer for the name a denial? A peer that still has a public
 * copy is then out of date. */
bool name_is_denied(const struct request *request);
/* Has that denial come since a peer's copy got its proof? */
bool is_overruled_by_denial(const struct request *request, const struct public_proof *proof);
/* Was that denial more than a 404 for a name that had never been public here? */
bool name_is_withdrawn(const struct request *request);

/* Ends the login's grants after its probe has ended with ANSWER_DENIED or
 * ANSWER_REDIRECT_FAILED. `had_grant` says whether this login has lately been given the URL. */
void record_client_denial(const struct probe *probe, bool had_grant);
/* Records that the upstream has given this body to the request's login, or has confirmed it.
 * `is_own_download` says that the content is new, and will be stored under this login. */
void record_client_success(const struct request *request, uint64_t body_id, int64_t asked_ns,
                           bool is_own_download);
/* Ends a login's grants if `status`, from a path that is not stored, refuses that login. */
void record_unstored_reply(const struct request *request, int status);

/* Records that a login has got content that an anonymous request did not. For a while, requests
 * with a login then skip the anonymous probe, which would only cost time. If the anonymous request
 * was denied, that goes for all of an image repository. */
void record_name_private(const struct request *request);
bool name_is_known_private(const struct request *request);

/* Has any login been given this body? */
bool is_known_same_for_logins(uint64_t body_id);

/* On a path that no kind stores, earlier releases shared the reply to a login in a field other than
 * Authorization. Such a copy is revalidated unless this run of the server has stored it. */
void record_ordinary_copy(const struct request *request);
bool ordinary_copy_may_be_private(const struct request *request, const struct entry *entry);
