/*
 * Getting one answer out of the upstream: may these credentials have the object, and is that the
 * content that we know? A probe begins with the cheapest request that can tell, and goes on to
 * costlier ones. If it ends with ANSWER_NEW_CONTENT, its call brings that content.
 */
#pragma once

#include "server/registry/auth/answer.h"
#include "server/registry/authorized_request.h"

enum probe_method {
    /* A HEAD spares the GET of a manifest, which would count against a limit. Some servers allow a
     * HEAD to all, so it never confirms a private copy. It shows that a public manifest has not
     * changed, and with `login_file`, that an anonymous client may have a new one. */
    PROBE_HEAD,
    PROBE_CONDITIONAL_GET, /* For a file, it asks for the first byte only. */
    PROBE_GATEWAY_GET,     /* It uses `login_file` for what was just offered anonymously. */
    PROBE_PLAIN_GET,
    PROBE_AS_CLIENT_SENT, /* The client's HEAD or range is sent, and its reply not stored. */
};

struct probe_params {
    struct request *request;
    enum credential_source credentials; /* none, or the client's */
    const struct content_info
        *expected;          /* what to compare with, or NULL; it must outlast the probe */
    bool passes_request_on; /* selects PROBE_AS_CLIENT_SENT */
    bool may_ask_peers;
    struct entry *cached_entry; /* a peer's copy must be no older than this one; may be NULL */
    void (*notify)(void *owner);
    void *owner;
};

struct probe {
    enum answer answer; /* ANSWER_NOT_ASKED until the owner is notified */
    struct upstream_request
        *upstream; /* the last request, which the owner may take by setting this to NULL */
    enum credential_source sent_credentials;
    int64_t asked_ns;

    struct probe_params params;
    enum probe_method method;
    /* For PROBE_GATEWAY_GET: what the anonymous request was offered. */
    struct content_info offered;
    struct head offered_head;
    struct buffer offered_redirects;
};

struct probe *probe_start(const struct probe_params *params);
/* Harmless if `*probe` is NULL, which it is afterwards. */
void probe_close(struct probe **probe);
