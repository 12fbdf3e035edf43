/* Finds a request's section and path class, and prepares the request for storing or for
 * passing on. */
#include "server/registry/locate.h"

#include "server/config/rules.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/registry/copies.h"
#include "server/registry/gateway_route.h"
#include "server/registry/keys.h"
#include "server/registry/listing.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"

/* NTLM and Negotiate log a connection in, so no single request shows who is asking. */
static bool is_plain_read(const struct request *request)
{
    return request->method <= METHOD_HEAD && framing_is_empty(request->framing) &&
           !request->upgrades && !request->client.connection_auth_id;
}

/* A file outside the section's servers is fetched only if an index has linked to it, here or at
 * another node. One that is stored has been linked to before. */
static bool may_be_fetched(const struct request *request, const struct target *target)
{
    SCRATCH_BUFFER(text);
    if (!target_write_linked_url(text, target))
        return true;
    return target->path.class == PATH_FILE &&
           (request->client.is_cache || alias_was_issued(target) || copies_exist_at(target));
}

static enum server_role server_of(const struct request *request, const struct target *target)
{
    struct target owner = target_among_all(proxy.config, &request->url);
    bool fits_better = owner.rest.length < target->rest.length || !target_is_on_upstream(target);
    if (owner.registry != target->registry && target_is_on_upstream(&owner) && fits_better)
        return SERVER_OF_OTHER_SECTION;
    return url_same_origin(&request->url, target->registry->servers.items) ? SERVER_MAIN
                                                                           : SERVER_DOWNLOADS;
}

/* One copy answers for several spellings of a URL, so a rule that blocks the plain one blocks them
 * all. Returns false if the request spells a reserved key. */
static bool apply_canonical_url(struct request *request, const struct target *target,
                                enum server_role server)
{
    if (target->path.class == PATH_RESERVED ||
        (server == SERVER_OF_OTHER_SECTION && url_is_reserved(&request->url)))
        return false;
    if (!path_is_stored(&target->path) || !(span_contains(target->rest, '?') ||
                                            (target->server > 0 && target_is_on_upstream(target))))
        return true;
    struct buffer text = {0};
    struct url url;
    target_write_canonical_url(&text, target);
    bool is_reserved = !url_parse(buffer_span(&text), &url) && url_is_reserved(&url);
    const struct rule_config *rule = rules_apply_configured(proxy.config, &text);
    request->rule = rule->block ? rule : request->rule;
    buffer_free(&text);
    return !is_reserved;
}

static bool allows_gzip(struct span codings)
{
    while (codings.length > 0) {
        struct span weight = member_cut(&codings);
        if (span_matches(span_trim(span_cut(&weight, ';')), SPAN("gzip")))
            return !span_matches(span_trim(weight), SPAN("q=0"));
    }
    return false;
}

static enum peer_need peer_need_of(const struct request *request)
{
    struct span word =
        request->client.is_cache ? head_value_named(&request->head, PEER_NEED_FIELD) : SPAN("");
    return span_equals(word, SPAN("outage"))    ? PEER_IN_OUTAGE
           : span_equals(word, SPAN("replica")) ? PEER_MAKES_REPLICA
                                                : PEER_NEEDS_FRESH;
}

/* Leaves in the head only what all clients' requests for the object have in common. */
static void prepare_for_storing(struct request *request, struct registry_request *state)
{
    struct head *head = &request->head;
    const struct path_info *path = &state->target.path;
    const struct registry_kind *kind = kind_of(state->target.registry);
    state->peers_listing = listing_from_peer(request);
    state->peer_need = peer_need_of(request);
    state->query_role = listing_query_role(request);
    if (state->query_role == QUERY_IS_CREDENTIAL && !state->login_id)
        state->login_id = credentials_login_id(state->target.rest);
    /* The usual copy of a tag has no variant to tell a refresh which Accept to send. */
    if (request->in_background && path_is_tag(path) && !head_has_name(head, SPAN("Accept"))) {
        bool has_room = head_add_field(head, SPAN("Accept"), span_from(kind->tag_accept));
        ASSERT(has_room);
    }
    state->began_ns = request->in_background ? clock_ns() : 0;
    state->has_narrow_accept = kind->has_narrow_accept && kind->has_narrow_accept(head, path);
    for (struct field *field = head->fields; field < head->fields + head->field_count; field++) {
        struct span name = field->name;
        bool is_coding = span_matches(name, SPAN("Accept-Encoding"));
        state->accepts_gzip |= is_coding && allows_gzip(field->value);
        field->hop_by_hop |= is_coding || span_skip(&name, SPAN("Cachectl-"));
    }
    if (state->credentials.length > 0 || head->present & HAS(AUTHORIZATION))
        credentials_hide(head);
    /* A client's wishes about freshness give way to the operator's: some never want a copy. */
    head_remove(head, HAS(CACHE_CONTROL) | HAS(PRAGMA) | HAS(IF_MATCH) | HAS(IF_UNMODIFIED_SINCE));
    request->directives = (struct directives){.only_if_cached = request->directives.only_if_cached,
                                              .max_age = ABSENT,
                                              .s_maxage = ABSENT,
                                              .min_fresh = ABSENT,
                                              .max_stale = ABSENT,
                                              .stale_while_revalidate = ABSENT,
                                              .stale_if_error = ABSENT};
    ASSERT(!(head->present & HAS(AUTHORIZATION)));
    request->host_is_signed = false;

    request->mirror_name = state->target.registry->name;
    keys_apply(request);
    /* Ranges and validators of the stored bytes do not apply to rewritten ones. */
    if (path->index->format.has_links && !request->client.is_cache) {
        bool is_rewritten = state->came_to_gateway_address || !state->accepts_gzip;
        state->if_none_match = head_value(head, FIELD_IF_NONE_MATCH);
        head_remove(head, RANGE_FIELDS | (is_rewritten ? CACHE_CONDITIONS : 0));
    }
}

/* The core knows a login only by Authorization and Cookie. So it must not store the reply to any
 * other credential, nor carry that along a redirect. */
static void prepare_for_passing(struct request *request, enum path_class class)
{
    request->bypasses_cache |= credentials_are_in(&request->head) || class != PATH_ORDINARY;
    if (credentials_are_custom(&request->head) && request->rule->follow_redirects &&
        !request->rule->block)
        request->rule = &proxy.config->no_rule;
}

/* Several sections may have one folder among their `files`. A file there belongs to the one
 * whose index has listed it last. */
static struct target choose_among_equals(const struct request *request, struct target target,
                                         uint64_t login_id)
{
    const struct registries *all = &proxy.config->registries;
    struct target chosen = target;
    for (const struct registry *other = all->items; other < all->items + all->count; other++) {
        struct target rival = target_within(other, &request->url);
        if (other == target.registry || !rival.registry || rival.rest.length != target.rest.length)
            continue;
        rival = target_classify(rival);
        if (rival.path.class == PATH_FILE && listing_of_target(&rival, login_id).written_ns >
                                                 listing_of_target(&chosen, login_id).written_ns)
            chosen = rival;
    }
    return chosen;
}

/* Returns the value for `package` in struct registry_request. */
static struct target package_of(const struct request *request, const struct registry_request *state)
{
    if (state->server_role != SERVER_OF_OTHER_SECTION || state->target.path.rule->shared_folder)
        return state->target;
    struct target owner = target_classify(target_among_all(proxy.config, &request->url));
    return owner.path.rule->shared_folder ? state->target : owner;
}

/* Allocates the feature's state, with copies of the route's texts and of the credentials. */
static struct registry_request *new_state(struct request *request,
                                          const struct gateway_route *route, bool is_stored)
{
    SCRATCH_BUFFER(text);
    struct span base = route->registry ? buffer_span(&route->base) : SPAN("");
    buffer_add(text, base);
    buffer_add(text, buffer_span(&route->link_parameter));
    size_t route_length = text->length;
    if (is_stored)
        credentials_write(text, &request->head);
    struct registry_request *state =
        feature_state(&registry_feature, request, sizeof *state + text->length);
    struct span kept = {memcpy(state->text, buffer_span(text).data, text->length), text->length};
    state->came_to_gateway_address = route->registry != NULL;
    state->ping_scope = route->ping_scope;
    state->base = span_first(kept, base.length);
    state->link_parameter = span_after(span_first(kept, route_length), base.length);
    state->credentials = span_after(kept, route_length);
    state->login_id = credentials_login_id(state->credentials);
    return state;
}

static bool assign_to_section(struct request *request, const struct gateway_route *route,
                              struct target target, struct failure *failure)
{
    enum server_role server = server_of(request, &target);
    if (!apply_canonical_url(request, &target, server) && request->method != METHOD_PURGE)
        return fail_with(failure, 404, ERROR_DESTINATION_NOT_FOUND, "No registry has such a path");
    /* A worker from before a reload bypasses the cache, but must still follow redirects. */
    bool is_stored = path_is_stored(&target.path) && is_plain_read(request) &&
                     !request->rule->bypass && !request->rule->block &&
                     may_be_fetched(request, &target);
    if (route->registry)
        credentials_confine(&request->head, target.registry, &target.path, server);
    if (route->registry || is_stored) {
        credentials_hide_forwarding(&request->head);
        request->scope = SCOPE_REGISTRIES;
        request->is_rerouted = true;
        /* The server is found by its name, so that no intercepted client chooses it for others. */
        request->client.destination_port = 0;
    }
    struct registry_request *state = new_state(request, route, is_stored);
    state->target = is_stored && !route->registry && target.path.class == PATH_FILE &&
                            !target_is_on_upstream(&target)
                        ? choose_among_equals(request, target, state->login_id)
                        : target;
    state->server_role =
        state->target.registry == target.registry ? server : server_of(request, &state->target);
    state->package = package_of(request, state);
    if (is_stored) {
        prepare_for_storing(request, state);
        return true;
    }
    prepare_for_passing(request, target.path.class);
    bool is_ping_or_token = target.path.class == PATH_PING || target.path.class == PATH_TOKEN;
    if (!is_ping_or_token || !is_plain_read(request))
        state->target.path = path_ordinary();
    return true;
}

/* For a request that names an upstream's URL. The result has no registry if no section has that
 * URL. May reroute the request, to drop a routing parameter. */
static struct target find_target(struct request *request)
{
    struct target target = target_classify(target_among_all(proxy.config, &request->url));
    if (!path_is_stored(&target.path) || !kind_of(target.registry)->write_plain_path ||
        !span_contains(target.rest, '?'))
        return target;
    struct buffer url = {0};
    url_write_origin(&url, &request->url);
    kind_of(target.registry)->write_plain_path(&url, target.registry, request->url.path);
    request_reroute(request, buffer_span(&url));
    buffer_free(&url);
    return target_classify(target_within(target.registry, &request->url));
}

bool locate_request(struct request *request, struct failure *failure)
{
    if (request->site || request->method == METHOD_CONNECT)
        return true;
    struct gateway_route route = gateway_route_of(request);
    struct target target = {0};
    bool is_accepted = !route.registry || gateway_route_follow(&route, request, &target, failure);
    if (!route.registry && !request->targets_proxy)
        target = find_target(request);
    if (is_accepted && target.registry)
        is_accepted = assign_to_section(request, &route, target, failure);
    gateway_route_free(&route);
    return is_accepted;
}
