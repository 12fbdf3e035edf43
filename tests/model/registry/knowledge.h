/*
 * What each node has seen of the upstreams, worked out from the mocks' log and the clients'
 * results.
 *
 * Two things follow from it: what a node may serve without the upstream's word, and what it must
 * serve in an outage. Where the log leaves open what a node saw, as with requests made at the same
 * moment, the first errs towards more and the second towards less.
 *
 * For each round, call knowledge_begin_round(), then knowledge_add_grants(), then judge the
 * replies, and then call knowledge_end_round().
 */
#pragma once

#include "tests/model/registry/clients.h"
#include "tests/model/registry/mocks.h"

void knowledge_open(const struct setup *setup);

/* Applies the round's event. The functions below concern the node of this round. */
void knowledge_begin_round(const struct round *round);
/* Takes in what the upstreams have given in this round, but not yet what they have refused. */
void knowledge_add_grants(const struct exchange_log *log);
void knowledge_end_round(const struct exchange_log *log, const struct result *results);

/* May copies have been removed in this round, or be about to be? */
bool knowledge_may_lose_copies(void);

/* The contents that are public under a name, whether or not they have to be confirmed. */
content_set knowledge_public(struct name name);
/* The public contents that need no confirming while the upstream is up. */
content_set knowledge_confirmed_public(struct name name);
/* The contents that may go to a login in an outage. */
content_set knowledge_allowed_in_outage(struct name name, enum login login);
/* Has any node ever been denied this name without a login? It may then distrust other sources. */
bool knowledge_was_denied(struct name name);
/* Has the upstream ever answered this login 404 for the name? Anonymous logins count as one. */
bool knowledge_has_not_found(struct name name, enum login login);

/* Must this login be served in an outage? Only public copies count unless `may_be_private`. */
bool knowledge_is_owed_in_outage(struct name name, enum login login, bool may_be_private);
/* Can a node confirm a public copy of this file without the upstream sending a body? */
bool knowledge_check_is_free(struct name name);
/* Must this public file be served without a body from the upstream? */
bool knowledge_is_warm(struct name name);
/* Must this content of a public index be served without a body from the upstream? */
bool knowledge_is_warm_index(struct name name, unsigned content);
/* Is the node sure to know the digest of this file? */
bool knowledge_has_digest(struct name name);
