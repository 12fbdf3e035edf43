/* The sequence of requests by which a probe gets its answer. */
#include "server/registry/probe.h"

#include "server/http/parse.h"
#include "server/io/memory.h"
#include "server/registry/availability.h"
#include "server/registry/mirrors.h"
#include "shm/base/clock.h"

static const struct target *target_of(const struct probe *probe)
{
    return &registry_request(probe->params.request)->target;
}

/* The gateway's login is for rate limits only. It fetches only public content, and only from the
 * host of the first upstream. */
static bool may_use_gateway_login(const struct probe *probe)
{
    const struct registry_request *state = registry_request(probe->params.request);
    return probe->params.credentials == CREDENTIALS_NONE && state->target.registry->authorization &&
           state->server_role == SERVER_MAIN && probe->server == state->target.server;
}

static size_t next_mirror(const struct probe *probe)
{
    return probe->params.credentials == CREDENTIALS_NONE
               ? mirror_after(probe->params.request, probe->server)
               : NO_MIRROR;
}

static void close_upstream(struct probe *probe)
{
    health_watch_stop(&probe->watch);
    if (!probe->upstream)
        return;
    /* A short body has most likely come already, and reading it lets the connection be
     * used again. */
    upstream_discard(probe->upstream);
    upstream_close(probe->upstream);
    probe->upstream = NULL;
}

static bool asks_for_gap(const struct probe *probe, enum probe_method method)
{
    return probe->may_ask_for_gap && (method == PROBE_GATEWAY_GET || method == PROBE_PLAIN_GET);
}

bool probe_brings_gap(const struct probe *probe)
{
    return asks_for_gap(probe, probe->method) && probe->upstream->has_reply &&
           partial_file_is_continued_by(probe->params.partial, &probe->upstream->reply);
}

static void on_upstream(void *owner);

static void send_request(struct probe *probe, enum probe_method method)
{
    static const enum authorized_method authorized_methods[] = {
        [PROBE_HEAD] = AUTHORIZED_HEAD, [PROBE_AS_CLIENT_SENT] = AUTHORIZED_AS_CLIENT_SENT};
    const struct probe_params *params = &probe->params;
    const struct path_info *path = &target_of(probe)->path;
    bool is_file = path->class != PATH_INDEX;
    /* Nodes share only what is public. A confirmation, and an index, must be the upstream's own. */
    bool is_replica = params->request->makes_replica;
    bool asks_peers = params->may_ask_peers && (is_file || is_replica) &&
                      method >= PROBE_GATEWAY_GET && params->credentials == CREDENTIALS_NONE;
    struct buffer fields = {0};
    if (method == PROBE_CONDITIONAL_GET && params->expected)
        content_write_condition(&fields, params->expected, path);
    if (method == PROBE_CONDITIONAL_GET && !path->rule->is_manifest &&
        (is_file || may_use_gateway_login(probe)))
        buffer_add(&fields, SPAN("Range: bytes=0-0\r\n"));
    if (asks_for_gap(probe, method))
        partial_file_write_range(&fields, params->partial, params->request);
    ASSERT(method != PROBE_GATEWAY_GET || may_use_gateway_login(probe));
    close_upstream(probe);
    probe->method = method;
    probe->sent_credentials =
        method == PROBE_GATEWAY_GET ? CREDENTIALS_OF_GATEWAY : params->credentials;
    probe->upstream = authorized_request_open(
        &(struct authorized_params){.request = params->request,
                                    .server = probe->server,
                                    .credentials = probe->sent_credentials,
                                    .method = authorized_methods[method],
                                    .fields = buffer_span(&fields),
                                    .revalidates = (!is_file || params->expected) && !is_replica,
                                    .peer_use = asks_peers ? PEERS_FIRST : PEERS_NEVER,
                                    .cached_entry = params->cached_entry,
                                    .notify = on_upstream,
                                    .owner = probe});
    buffer_free(&fields);
    /* The upstream's health says nothing of the server that an alias leads to. */
    if (!target_is_alias(target_of(probe)))
        health_watch_start(&probe->watch, params->request, probe->server,
                           next_mirror(probe) == NO_MIRROR ? HEALTH_DOWN : HEALTH_SILENT);
}

/* Keeps what the anonymous request was offered, as the proof that the content which the gateway's
 * login is about to fetch is public. */
static void fetch_with_gateway_login(struct probe *probe)
{
    const struct target *target = target_of(probe);
    const struct upstream_request *upstream = probe->upstream;
    /* A date is weak evidence, so it is accepted only where that saves a download. If the upstream
     * has ignored our range, a plain anonymous GET costs no more than this request did. */
    bool is_part_of_file = upstream->reply.status == 206 && target->path.class == PATH_FILE;
    probe->offered_redirects.length = 0;
    parse_reply(&probe->offered_head, buffer_span(&upstream->reply.text));
    buffer_add(&probe->offered_redirects, upstream->provenance.redirects);
    probe->offered = content_of_reply(upstream, target);
    probe->offered.head = &probe->offered_head;
    probe->offered.redirects = buffer_span(&probe->offered_redirects);
    probe->offered.evidence = is_part_of_file ? EVIDENCE_DATE : EVIDENCE_ETAG;
    probe->offered.is_public = !reply_varies_by_login(&upstream->reply);
    send_request(probe, PROBE_GATEWAY_GET);
}

/* Might the error be about our range or condition, and not about the object or the login? */
static bool may_reject_range_or_condition(const struct upstream_request *upstream)
{
    int status = upstream->has_reply ? upstream->reply.status : 0;
    return status == 400 || status == 405 || status == 406 || status == 412 || status == 416 ||
           status == 501 || (status == 403 && upstream->was_redirected);
}

/* Returns the probe's answer, or sends a further request and returns ANSWER_NOT_ASKED. */
static enum answer take_reply(struct probe *probe)
{
    const struct target *target = target_of(probe);
    const struct upstream_request *upstream = probe->upstream;
    int status = upstream->has_reply ? upstream->reply.status : 0;
    bool brings_content = status == 200 || probe_brings_gap(probe);
    bool is_partial = !brings_content && (status == 206 || status == 304);
    if (asks_for_gap(probe, probe->method) &&
        (is_partial || may_reject_range_or_condition(upstream))) {
        probe->may_ask_for_gap = false;
        send_request(probe, probe->method);
        return ANSWER_NOT_ASKED;
    }
    bool is_for_gateway_login = probe->method == PROBE_GATEWAY_GET;
    enum answer answer = answer_of(
        upstream, is_for_gateway_login ? &probe->offered : probe->params.expected, target);
    bool is_new = answer == ANSWER_NEW_CONTENT;
    /* Once the upstream has withheld the content, a peer's older proof must not overrule it. */
    probe->params.may_ask_peers &= is_new;
    switch (probe->method) {
    case PROBE_HEAD:
        if (is_new && may_use_gateway_login(probe) &&
            content_of_reply(upstream, target).digest.algorithm)
            fetch_with_gateway_login(probe);
        else if (is_new || (answer == ANSWER_DENIED && upstream->has_reply))
            send_request(probe, PROBE_PLAIN_GET);
        else
            return answer;
        return ANSWER_NOT_ASKED;
    case PROBE_CONDITIONAL_GET:
        if (is_new && may_use_gateway_login(probe) && upstream->reply.status != 304)
            fetch_with_gateway_login(probe);
        else if ((answer != ANSWER_SAME_CONTENT && is_partial) ||
                 may_reject_range_or_condition(upstream))
            send_request(probe, PROBE_PLAIN_GET);
        else
            return answer;
        return ANSWER_NOT_ASKED;
    case PROBE_GATEWAY_GET:
        if (answer == ANSWER_SAME_CONTENT && brings_content)
            return ANSWER_NEW_CONTENT;
        send_request(probe, PROBE_PLAIN_GET);
        return ANSWER_NOT_ASKED;
    case PROBE_PLAIN_GET:
        /* A 206 or a 304 is no answer to a plain GET. */
        return is_partial ? ANSWER_DENIED : answer;
    case PROBE_AS_CLIENT_SENT:
        if (answer != ANSWER_DENIED || !probe->params.checks_denial ||
            denial_of(upstream, &target->path) == DENIAL_OTHER)
            return answer;
        send_request(probe, PROBE_PLAIN_GET);
        return ANSWER_NOT_ASKED;
    }
    UNREACHABLE();
}

static enum probe_method first_method(const struct probe *probe)
{
    const struct probe_params *params = &probe->params;
    bool can_confirm = params->expected && params->expected->evidence != EVIDENCE_NONE;
    if (params->passes_request_on)
        return PROBE_AS_CLIENT_SENT;
    /* What another node has needs no proof from the upstream, not even with `login_file`. */
    bool is_at_peer =
        params->request->makes_replica ||
        (may_use_gateway_login(probe) && !can_confirm &&
         target_of(probe)->path.class != PATH_INDEX && is_available_elsewhere(target_of(probe)));
    if (is_at_peer && params->may_ask_peers)
        return PROBE_PLAIN_GET;
    if (target_of(probe)->path.rule->is_manifest &&
        (can_confirm ? params->expected->is_public : may_use_gateway_login(probe)))
        return PROBE_HEAD;
    return can_confirm || may_use_gateway_login(probe) ? PROBE_CONDITIONAL_GET : PROBE_PLAIN_GET;
}

/* Begins again at the next mirror. Returns false if there is none. */
static bool turn_to_mirror(struct probe *probe)
{
    size_t mirror = next_mirror(probe);
    if (mirror == NO_MIRROR)
        return false;
    probe->server = mirror;
    send_request(probe, first_method(probe));
    return true;
}

static void conclude(struct probe *probe, enum answer answer)
{
    if (answer >= ANSWER_REDIRECT_FAILED && turn_to_mirror(probe))
        return;
    health_watch_stop(&probe->watch);
    /* A mirror's old content or refusal must not be passed on as the upstream's. Its 404 is, since
     * clients such as apt try another name only after one, but a refresh would purge for it. */
    const struct upstream_request *last = probe->upstream;
    if (answer == ANSWER_OUTAGE && last && last->has_reply &&
        !status_is_outage(last->reply.status) &&
        (probe->params.request->must_refetch ||
         denial_of(last, &target_of(probe)->path) != DENIAL_ABSENT))
        close_upstream(probe);
    probe->answer = answer;
    probe->params.notify(probe->params.owner);
}

static void on_upstream(void *owner)
{
    struct probe *probe = owner;
    if (probe->answer != ANSWER_NOT_ASKED || probe->upstream->state == UPSTREAM_AWAITING)
        return;
    enum answer answer = take_reply(probe);
    if (answer == ANSWER_NOT_ASKED)
        return;
    conclude(probe, probe->server == target_of(probe)->server
                        ? answer
                        : answer_of_mirror(answer, probe->upstream, probe->params.expected));
}

static void on_silence(void *owner)
{
    close_upstream(owner);
    conclude(owner, ANSWER_OUTAGE);
}

struct probe *probe_start(const struct probe_params *params)
{
    ASSERT(params->credentials == CREDENTIALS_NONE ||
           (params->credentials == CREDENTIALS_OF_CLIENT &&
            registry_request(params->request)->login_id));
    ASSERT(!params->passes_request_on || !params->expected);
    struct probe *probe = must_allocate(sizeof *probe);
    *probe = (struct probe){
        .params = *params,
        .asked_ns = clock_ns(),
        .may_ask_for_gap = params->partial && partial_file_accepts(params->partial, params->request,
                                                                   params->credentials),
        .server = registry_request(params->request)->target.server,
        .watch = {.give_up = on_silence, .owner = probe}};
    if (health_of(params->request, probe->server) == HEALTH_UP || !turn_to_mirror(probe))
        send_request(probe, first_method(probe));
    return probe;
}

void probe_close(struct probe **probe)
{
    if (!*probe)
        return;
    close_upstream(*probe);
    head_free(&(*probe)->offered_head);
    buffer_free(&(*probe)->offered_redirects);
    free(*probe);
    *probe = NULL;
}
