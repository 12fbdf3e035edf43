#include "server/registry/locate.h"

#include "server/config/registries.h"
#include "server/config/settings.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/registry/credentials.h"
#include "server/registry/judge.h"
#include "server/registry/listing.h"
#include "server/registry/proxy_login.h"

/* By whether redirects are followed, and whether the key is another than the URL. */
struct registry_rules {
    struct rule_config of[2][2];
};

/* In an index, a link that is relative to where a redirect led would be read wrongly. */
static bool follows_redirects(const struct target *target)
{
    return target->path.form != FORM_SIMPLE;
}

static const struct rule_config *built_in_rule(const struct config *config, struct buffer *key)
{
    static struct buffer own;
    const struct registry_rules *rules = config->slots[registry_feature.slot];
    struct url url;
    struct target target =
        url_parse(buffer_span(key), &url) ? (struct target){0} : target_of(config, &url);
    if (target.path.class < CLASS_INDEX)
        return NULL;
    own.length = 0;
    target_write_key(&own, &target);
    const struct rule_config *rule =
        &rules->of[follows_redirects(&target)][!span_equals(buffer_span(&own), buffer_span(key))];
    key->length = 0;
    buffer_add(key, buffer_span(&own));
    return rule;
}

void locate_load_rules(struct config *config)
{
    struct registry_rules *rules = config->slots[registry_feature.slot] =
        arena_allocate(&config->arena, sizeof *rules);
    for (size_t i = 0; i < 4; i++) {
        struct rule_config *rule = &rules->of[i / 2][i % 2];
        *rule = config->no_rule;
        rule->follow_redirects = i / 2;
        rule->key = i % 2 ? "" : NULL;
        rule->share_private = true; /* who may have it is for judge_copy() to say */
        rule->stale_if_error = DURATION_MAX_MS;
    }
    config->built_in_rule = built_in_rule;
}

static bool has_built_in_rule(const struct request *request)
{
    const struct registry_rules *rules = proxy.config->slots[registry_feature.slot];
    return request->rule == &rules->of[request->rule->follow_redirects][request->rule->key != NULL];
}

/* How a request has named a registry on this gateway. */
struct arrival {
    const struct registry *front; /* NULL if it has not */
    struct buffer base, path;
    bool is_ping_of_proxy;
};

static const struct registry *oci_registry_at(struct span host)
{
    /* Docker Hub goes by another name than its server's. */
    host = span_matches(host, SPAN("docker.io")) ? SPAN("registry-1.docker.io") : host;
    for (size_t i = 0; i < proxy.config->registries.count; i++) {
        const struct registry *registry = &proxy.config->registries.items[i];
        if (registry->kind == KIND_OCI &&
            (!host.data || span_matches(registry->servers.items->authority.host, host)))
            return registry;
    }
    return NULL;
}

/* What follows /v2/ from a client of images, which takes the registry's name for part of a
 * repository's. */
static void read_image_path(struct arrival *arrival, struct span path)
{
    struct span name = span_first(path, span_find(path, '/'));
    bool is_login = span_equals(name, SPAN(PROXY_LOGIN));
    arrival->is_ping_of_proxy = path.length == 0;
    arrival->front = arrival->is_ping_of_proxy ? oci_registry_at((struct span){0})
                     : is_login                ? proxy_login_registry()
                                               : registry_named(proxy.config, name);
    if (!arrival->front)
        return;
    if (arrival->is_ping_of_proxy || is_login)
        buffer_add_text(&arrival->base, "/v2/" PROXY_LOGIN);
    else
        buffer_printf(&arrival->base, "/%s", arrival->front->name);
    buffer_add_text(&arrival->path, is_login ? "" : arrival->is_ping_of_proxy ? "/v2/" : "/v2");
    proxy_login_write_path(&arrival->path, span_after(path, name.length), arrival->front->name,
                           arrival->front == oci_registry_at(SPAN("docker.io")));
}

static void read_registry_name(struct arrival *arrival, struct span path)
{
    if (span_skip(&path, SPAN("/v2/"))) {
        read_image_path(arrival, path);
        return;
    }
    span_skip(&path, SPAN("/"));
    struct span name = span_first(path, span_find(span_first(path, span_find(path, '?')), '/'));
    if (!(arrival->front = registry_named(proxy.config, name)))
        return;
    buffer_printf(&arrival->base, "/%s", arrival->front->name);
    buffer_add(&arrival->path, span_after(path, name.length));
}

static struct arrival arrival_of(const struct request *request)
{
    const struct listener *listener = request->caller.listener;
    struct arrival arrival = {listener->registry};
    if (!listener->registry && !(request->is_for_us && listener->service == SERVICE_FORWARD))
        return arrival;
    bool is_secure =
        listener->tls || head_lists(&request->head, FIELD_X_FORWARDED_PROTO, SPAN("https"));
    url_write_origin(&arrival.base, &(struct url){is_secure, request->url.authority});
    if (listener->registry)
        buffer_add(&arrival.path, request->url.path);
    else
        read_registry_name(&arrival, request->url.path);
    return arrival;
}

/* Clients add Docker Hub's "library/" only when they know that they are talking to it. */
static void name_official_image(const struct registry *registry, struct buffer *path)
{
    if (registry != oci_registry_at(SPAN("docker.io")))
        return;
    struct span repository = kind_classify(KIND_OCI, buffer_span(path)).repository;
    if (repository.length == 0 || span_contains(repository, '/'))
        return;
    struct buffer whole = {0};
    buffer_printf(&whole, "/v2/library/%.*s", (int)(path->length - strlen("/v2/")),
                  repository.data);
    buffer_free(path);
    *path = whole;
}

static bool reroute(struct request *request, const struct arrival *arrival, struct failure *failure)
{
    const struct registry *registry = arrival->front;
    struct buffer path = {0};
    struct buffer url = {0};
    if (registry->kind == KIND_OCI) {
        const struct registry *named =
            oci_registry_at(write_without_namespace(&path, buffer_span(&arrival->path)));
        registry = named ? named : registry;
        name_official_image(registry, &path);
    } else {
        buffer_add(&path, buffer_span(&arrival->path));
    }
    bool is_sound = !path_climbs(buffer_span(&path)) &&
                    target_write_upstream(&url, registry, buffer_span(&path)) &&
                    request_reroute(request, buffer_span(&url));
    buffer_free(&path);
    buffer_free(&url);
    return is_sound || fail_with(failure, 403, "http_request_denied",
                                 "That path leads to no server of [registry %s]", registry->name);
}

static bool is_read(const struct request *request)
{
    return request->method <= METHOD_HEAD && framing_is_empty(request->framing) &&
           !request->upgrades && !request->caller.login;
}

/* A client's wishes about freshness give way to the operator's: some never want a stored copy. */
static void prepare_for_storing(struct request *request, struct registry_slot *slot)
{
    request->asked = (struct directives){.only_if_cached = request->asked.only_if_cached,
                                         .max_age = ABSENT,
                                         .s_maxage = ABSENT,
                                         .min_fresh = ABSENT,
                                         .max_stale = ABSENT,
                                         .stale_while_revalidate = ABSENT,
                                         .stale_if_error = ABSENT};
    slot->takes_few_manifests = slot->target.path.is_manifest &&
                                slot->target.path.class == CLASS_INDEX &&
                                takes_few_manifests(request);
    request->head_gets_body = request->method == METHOD_HEAD && slot->target.path.is_manifest;
    head_remove(&request->head, HAS(IF_MATCH) | HAS(IF_UNMODIFIED_SINCE));
    if (slot_may_differ_by_login(slot))
        credentials_mark_variant(&request->head, slot);
    if (!form_has_links(slot->target.path.form) || request->caller.by_peer)
        return;
    slot->if_none_match = head_value(&request->head, FIELD_IF_NONE_MATCH);
    head_remove(&request->head,
                RANGE_FIELDS | (slot->front || !slot->takes_gzip ? CACHE_CONDITIONS : 0));
}

static void adopt(struct request *request, const struct arrival *arrival, struct target target)
{
    struct buffer text = {0};
    bool is_stored = has_built_in_rule(request) && is_read(request) && !request->bypasses;
    if (!is_read(request) || (target.path.class >= CLASS_INDEX && !is_stored))
        target.path.class = CLASS_OTHER;
    if (arrival->front)
        credentials_confine(&request->head, &target);
    buffer_add(&text, arrival->front ? buffer_span(&arrival->base) : SPAN(""));
    size_t base_length = text.length;
    struct note listing = is_stored ? listing_take_field(request) : NO_NOTE;
    bool takes_gzip = is_stored && credentials_take(&request->head, &text);
    struct registry_slot *slot =
        feature_slot(&registry_feature, request, sizeof *slot + text.length);
    struct span kept = {memcpy(slot->text, buffer_span(&text).data, text.length), text.length};
    *slot = (struct registry_slot){target,
                                   arrival->front,
                                   span_first(kept, base_length),
                                   arrival->is_ping_of_proxy,
                                   span_after(kept, base_length),
                                   credentials_hash(span_after(kept, base_length)),
                                   .takes_gzip = takes_gzip,
                                   .peers_listing = listing};
    buffer_free(&text);
    request->mirror_name = slot_is_stored(slot) ? target.registry->name : NULL;
    if (is_stored)
        prepare_for_storing(request, slot);
    /* Its rule would share what is private, with nobody to judge who may have it. */
    request->bypasses |= has_built_in_rule(request) && !is_stored && request->method <= METHOD_HEAD;
    /* The core knows a login only by its Authorization. */
    request->bypasses |= target.path.class == CLASS_OTHER && request->method <= METHOD_HEAD &&
                         arrival->front && credentials_are_in(&request->head);
    if (is_stored || arrival->front) {
        credentials_hide_forwarding(&request->head);
        request->scope = SCOPE_REGISTRIES;
        request->is_rerouted = true;
        request->caller.destination_port =
            0; /* it goes by its name, so that no client chooses the server */
    }
}

bool locate_request(struct request *request, struct failure *failure)
{
    if (request->site || request->method == METHOD_CONNECT)
        return true;
    struct arrival arrival = arrival_of(request);
    bool is_sound = !arrival.front || reroute(request, &arrival, failure);
    struct target target = is_sound && !request->is_for_us ? target_of(proxy.config, &request->url)
                                                           : (struct target){0};
    if (target.registry)
        adopt(request, &arrival, target);
    buffer_free(&arrival.base);
    buffer_free(&arrival.path);
    return is_sound;
}
