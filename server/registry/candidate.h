/*
 * The candidate is the content that a request would be answered with, if the upstream agrees. It is
 * a stored copy, or else a held reply: the reply to an anonymous probe, whose body is left unread
 * until the client is known to want it.
 */
#pragma once

#include "server/registry/copies.h"
#include "server/registry/probe.h"

/* A zeroed candidate has no content. */
struct candidate {
    struct cached_copy copy;
    struct probe *held_probe; /* if this is set, there is no copy */
    enum visibility held_visibility;
    struct head copy_head;       /* backs `content.head` for a stored copy */
    struct content_info content; /* the last result of candidate_content() */
};

/* Replaces the content with the best stored copy for `purpose`, or with nothing. */
void candidate_choose_copy(struct candidate *candidate, const struct request *request,
                           enum copy_purpose purpose);
/* Takes over an anonymous probe that has ended with ANSWER_NEW_CONTENT. */
void candidate_hold_reply(struct candidate *candidate, struct probe *probe);
void candidate_close(struct candidate *candidate);

/* Returns what a probe with `credentials` is to compare its reply with, or NULL if there is no
 * content. The result lasts until the candidate changes. */
const struct content_info *candidate_content(struct candidate *candidate,
                                             const struct request *request,
                                             enum credential_source credentials);

/* Describes the candidate for permission_decide(). The caller adds the upstream's answers. */
struct permission_inputs candidate_permission_inputs(const struct candidate *candidate,
                                                     const struct request *request);

/* Returns the registry_meta in a peer's reply, or all zeros for the upstream's own reply. */
struct registry_meta peer_meta_of(const struct upstream_request *upstream);
/* For an anonymous probe. The upstream's own reply is public, and a peer's only if it holds a
 * proof. */
enum visibility visibility_of_reply(const struct probe *probe);
/* Returns the digest that the body of a probe's reply must have, which may be empty. */
struct digest digest_to_verify(const struct probe *probe);
