/* Images, by the OCI distribution specification. A package is a repository. */
#include "server/registry/index/json_walk.h"
#include "server/registry/kinds/oci_route.h"
#include "server/request/scratch.h"

#define DIGEST_FIELD "Docker-Content-Digest"

#define TAG_TYPES                                                                                  \
    "application/vnd.oci.image.index.v1+json, application/vnd.oci.image.manifest.v1+json, "        \
    "application/vnd.docker.distribution.manifest.list.v2+json, "                                  \
    "application/vnd.docker.distribution.manifest.v2+json"

#define WORD "[a-z0-9][a-z0-9._-]*+"
#define REPOSITORY "^/v2/(?<package>" WORD "(?:/" WORD ")*)"
#define DIGEST "(?|sha256:(?<digest>[0-9a-f]{64})|sha512:(?<digest>[0-9a-f]{128}))$"

static const struct path_rule paths[] = {
    {.pattern = "^/v2/?$", .class = PATH_PING, .outage_reply = "{}"},
    {.pattern = REPOSITORY "/blobs/" DIGEST,
     .class = PATH_DIGEST,
     .shared_folder = "/v2/blobs/",
     .head_asks_upstream = true},
    {.pattern = REPOSITORY "/manifests/" DIGEST,
     .class = PATH_DIGEST,
     .shared_folder = "/v2/manifests/",
     .is_manifest = true},
    {.pattern = "^/v2/(blobs|manifests)/sha\\d+:", .class = PATH_RESERVED},
    {.pattern = REPOSITORY "/manifests/\\w[\\w.-]*$", .class = PATH_INDEX, .is_manifest = true},
    {.pattern = REPOSITORY "/(tags/list|referrers/[^/]+)$", .class = PATH_INDEX},
    /* A registry may put its token service at any path. */
    {.pattern = "(^|&)(service|scope|account)=",
     .class = PATH_TOKEN,
     .matches_query = true,
     .outage_reply = "{\"token\": \"" OUTAGE_TOKEN "\", \"expires_in\": 60}"},
    {0},
};

static struct digest stated_digest(const struct head *reply, const struct path_info *path)
{
    struct span digest = head_value_named(reply, DIGEST_FIELD);
    /* The digest of the oldest manifests leaves their signature out. */
    if (!path->rule->is_manifest || !digest.data ||
        span_includes(head_value(reply, FIELD_CONTENT_TYPE), SPAN("prettyjws")))
        return (struct digest){0};
    span_cut(&digest, ':');
    return digest_from_hex(digest);
}

/* To a client that does not name a tag's type, a registry gives a single image in place of a list,
 * an older format, or a 404. */
static bool has_narrow_accept(const struct head *request, const struct path_info *path)
{
    for (struct span types = SPAN(TAG_TYPES); path_is_tag(path) && types.length > 0;)
        if (acceptance_of(request, span_cut(&types, ',')) != ACCEPTED_BY_NAME)
            return true;
    return false;
}

/* A layer with URLs of its own is fetched from those, and not from the registry. */
static void visit_part(struct span descriptor, bool is_manifest, part_visitor *visit, void *context)
{
    SCRATCH_BUFFER(link);
    struct span digest = json_contents(json_member_value(descriptor, "digest"));
    buffer_printf(link, "../%s/%.*s", is_manifest ? "manifests" : "blobs", SPAN_ARGS(digest));
    if (digest.length > 0 && json_member_value(descriptor, "urls").length == 0)
        visit(context, buffer_span(link), is_manifest);
}

static void visit_parts(struct span manifest, part_visitor *visit, void *context)
{
    struct json_item item;
    struct json_item part;
    for (struct span rest = json_contents(manifest); json_next_item(&rest, &item);) {
        bool is_list = span_equals(item.key, SPAN("manifests"));
        if (span_equals(item.key, SPAN("config")))
            visit_part(item.value, false, visit, context);
        if (!is_list && !span_equals(item.key, SPAN("layers")))
            continue;
        for (struct span parts = json_contents(item.value); json_next_item(&parts, &part);)
            visit_part(part.value, is_list, visit, context);
    }
}

const struct registry_kind oci_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA256,
    .uses_tokens = true,
    .tag_accept = TAG_TYPES,
    .visit_parts = visit_parts,
    .routing_parameter = "ns",
    .digest_field = DIGEST_FIELD,
    .stated_digest = stated_digest,
    .has_narrow_accept = has_narrow_accept,
    .route_unprefixed_path = oci_route_unprefixed_path,
    .adjust_route = oci_adjust_route,
    .write_plain_path = oci_write_plain_path,
    .setup = &oci_setup,
};
