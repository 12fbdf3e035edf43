/* What source.c and its parts, source_answers.c, source_download.c and passing_on.c, share. */
#pragma once

#include "server/registry/candidate.h"
#include "server/registry/fallback.h"

enum source_state {
    SOURCE_OPENING,
    SOURCE_DECIDING,           /* permission_decide() chooses the next step */
    SOURCE_ASKING_ANONYMOUSLY, /* a probe without credentials is under way */
    SOURCE_ASKING_AS_CLIENT,   /* a probe with the client's credentials is under way */
    SOURCE_FALLING_BACK, /* the upstream has failed, so a copy is chosen for permission_decide() */
    SOURCE_FITTING_COPY, /* fallback.h finds what to send in the upstream's place */
    SOURCE_SENDING_PEER_COPY, /* the owner has the head of another node's stored copy, and reads its
                                 body */
    SOURCE_BUFFERING,         /* a download is open, but its head is still held back */
    SOURCE_DELIVERING,        /* the owner has the download's head, and reads its body */
    SOURCE_USE_CACHED,        /* the client is to get the candidate's stored copy */
    SOURCE_FAILED,            /* there is neither a reply nor a copy for the client */
    SOURCE_STATES,
};

/* A second fetch for the same request, which no client waits for. */
struct background_job {
    /* The job takes over this probe and stores its reply. If NULL, the job asks the upstream. */
    struct probe **reply;
    int64_t proved_public_ns;
};

/* How long the upstream is waited for; see source_has_fallback(). */
enum source_timeout {
    TIMEOUT_SHORT,   /* only briefly, if a stored copy could stand in */
    TIMEOUT_EXPIRED, /* that brief wait is over */
    TIMEOUT_FULL,    /* no copy could stand in after all, so the upstream is asked again */
};

struct registry_source {
    struct upstream_request upstream;
    enum source_state state;
    struct upstream_params params; /* `fields` is empty, since probes write their own */
    struct partial_file partial;   /* whose gap the core has asked for */
    bool passes_request_on;        /* the request is a HEAD or a range, whose reply is not stored */
    bool has_client_waiting;       /* only a waiting client is given a copy after a timeout */
    struct timer timer; /* a probe's timeout, or the notification of a result reached at opening */

    struct candidate candidate;
    bool has_tried_peers;
    enum answer anonymous, client; /* the answers so far, as in struct permission_inputs */
    struct probe *probe;      /* the latest probe; NULL once it has timed out or been taken over */
    int64_t proved_public_ns; /* when the anonymous request for the held reply was sent upstream */
    int64_t client_asked_ns;  /* when the request with the client's credentials was sent */

    struct fallback *fallback;
    enum source_timeout timeout;

    /* In SOURCE_SENDING_PEER_COPY, the download is the request to the other node. */
    struct upstream_request *download;
    int64_t download_asked_ns;
    /* The download is of a public index other than a tag, so it may supersede a stored copy. */
    bool stores_public_index;
    uint64_t new_body_id; /* of the object that the download stores; 0 if it stores none */
    bool has_downloaded_duplicate;

    void (*on_progress)(void *source); /* runs the machine; for probes, downloads and fallbacks */
};

static inline const struct target *target_of(const struct registry_source *source)
{
    return &registry_request(source->params.request)->target;
}

static inline bool is_head_of_manifest(const struct request *request)
{
    return request->method == METHOD_HEAD &&
           registry_request(request)->target.path.rule->is_manifest;
}

/* fetch_start() opens a second source before it returns, and that source reads `job`. */
void source_start_in_background(const struct registry_source *source, struct background_job job);

/* Returns false if the upstream has denied the name, which a peer may still hold as public, or if
 * the URL's query is a credential. */
bool request_may_ask_peers(const struct request *request);

void source_choose_copy(struct registry_source *source, enum copy_purpose purpose);

/* Returns the inputs that permission_decide() would get if the upstream were down. */
struct permission_inputs source_inputs_in_outage(const struct registry_source *source);

bool source_may_fall_back_on_peers(const struct registry_source *source);

/* Is a client waiting that could be given a stored copy if the upstream were down? Whether another
 * node has one is worth finding out only once the upstream is known to be silent. If no copy is
 * found after all, the upstream is asked again without the short timeout. */
bool source_has_fallback(const struct registry_source *source);

/* Takes an outage as the upstream's answer to `credentials`, without waiting for a probe. */
enum source_state source_assume_outage(struct registry_source *source,
                                       enum credential_source credentials);
