/*
 * A probe gets one answer out of the upstream: may these credentials have the object, and is the
 * object the content that we expect? A probe begins with the cheapest request that can tell, and
 * goes on to costlier ones. If it ends with ANSWER_NEW_CONTENT, its last upstream request brings
 * that content. If the server fails, an anonymous probe begins again at each of its mirrors.
 */
#pragma once

#include "server/registry/auth/answer.h"
#include "server/registry/authorized_request.h"
#include "server/registry/partial_file.h"
#include "server/registry/upstream_health.h"

enum probe_method {
    /* A HEAD spares the GET of a manifest, which would count against a rate limit. Some servers
     * allow a HEAD to anyone, so a HEAD never confirms a private copy. A HEAD shows that a public
     * manifest has not changed, and with `login_file`, that an anonymous client may have a new
     * one. */
    PROBE_HEAD,
    PROBE_CONDITIONAL_GET, /* for a file, this asks for the first byte only */
    PROBE_GATEWAY_GET,     /* fetches with `login_file` what was just offered anonymously */
    PROBE_PLAIN_GET,
    PROBE_AS_CLIENT_SENT, /* sends the client's HEAD or range, whose reply is not stored */
};

struct probe_params {
    struct request *request;
    enum credential_source credentials; /* none, or the client's */
    /* The content to compare with, or NULL. It must outlast the wait for the answer. */
    const struct content_info *expected;
    /* A file whose gap is asked for in place of the whole, if it accepts the credentials. It must
     * outlast the probe. May be NULL. */
    const struct partial_file *partial;
    bool passes_request_on; /* selects PROBE_AS_CLIENT_SENT */
    /* With `passes_request_on`: a denied HEAD is followed by a GET, since some servers deny every
     * HEAD. */
    bool checks_denial;
    bool may_ask_peers;
    struct entry *cached_entry; /* a peer's copy must be no older than this one; may be NULL */
    void (*notify)(void *owner);
    void *owner;
};

struct probe {
    enum answer answer; /* ANSWER_NOT_ASKED until the owner is notified */
    /* The last request, or NULL if it was dropped, as when its server was silent. The owner may
     * take it over, and then sets this to NULL. */
    struct upstream_request *upstream;
    size_t server;                           /* that was asked last */
    enum credential_source sent_credentials; /* those of the last request */
    int64_t asked_ns;                        /* when the first request was sent */

    struct probe_params params;
    enum probe_method method;
    bool may_ask_for_gap; /* of `params.partial`; cleared once the upstream has failed at that */
    struct health_watch watch;
    /* For PROBE_GATEWAY_GET: what the anonymous request was offered. */
    struct content_info offered;
    struct head offered_head;
    struct buffer offered_redirects;
};

/* The owner is notified once, from the loop, when `answer` is set. */
struct probe *probe_start(const struct probe_params *params);
/* Does the probe's last reply bring the gap of `params.partial`, and not the whole file? */
bool probe_brings_gap(const struct probe *probe);
/* Closes `*probe`, if there is one, and sets it to NULL. */
void probe_close(struct probe **probe);
