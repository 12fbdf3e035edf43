/*
 * The content that a request would be answered with, if the upstream agrees. It is a stored copy,
 * or else a reply to an anonymous request, whose body is left unread until it is known to be
 * wanted.
 */
#pragma once

#include "server/registry/copies.h"
#include "server/registry/probe.h"

/* Zeroed, it is no content. */
struct candidate {
    struct cached_copy copy;
    struct probe *held_probe; /* if this is set, there is no copy */
    enum visibility held_visibility;
    struct head copy_head;
    struct content_info content;
};

void candidate_choose_copy(struct candidate *candidate, const struct request *request,
                           enum copy_purpose purpose);
/* Takes over a probe that has ended with ANSWER_NEW_CONTENT. */
void candidate_hold_reply(struct candidate *candidate, struct probe *probe);
void candidate_close(struct candidate *candidate);

/* What a probe with these credentials is to compare with; NULL if there is nothing. */
const struct content_info *candidate_content(struct candidate *candidate,
                                             const struct request *request,
                                             enum credential_source credentials);

/* The facts about the candidate. The caller adds the upstream's answers. */
struct permission_inputs candidate_permission_inputs(const struct candidate *candidate,
                                                     const struct request *request);

/* What another node says of the reply that it has sent; all zeros for the upstream's own reply. */
struct registry_meta peer_meta_of(const struct upstream_request *upstream);
/* The upstream's own reply to an anonymous request is public. A peer's is so only by its proof. */
enum visibility visibility_of_reply(const struct probe *probe);
/* The digest that the body of a probe's reply must have, or none. */
struct digest digest_to_verify(const struct probe *probe);
