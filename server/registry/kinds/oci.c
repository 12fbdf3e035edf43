/* Images, by the OCI distribution specification. A package is a repository. */
#include "server/registry/kinds/oci_route.h"

#define DIGEST_FIELD "Docker-Content-Digest"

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

/* A tag gives a single image in place of a list to a client that names types but not both lists. */
static bool has_narrow_accept(const struct head *request, const struct path_info *path)
{
    return path->rule->is_manifest && path->class == PATH_INDEX &&
           request_accepts(request, SPAN("application/vnd.")) &&
           !(request_accepts(request, SPAN("application/vnd.oci.image.index.v1+json")) &&
             request_accepts(request,
                             SPAN("application/vnd.docker.distribution.manifest.list.v2+json")));
}

const struct registry_kind oci_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA256,
    .uses_tokens = true,
    .routing_parameter = "ns",
    .digest_field = DIGEST_FIELD,
    .stated_digest = stated_digest,
    .has_narrow_accept = has_narrow_accept,
    .route_unprefixed_path = oci_route_unprefixed_path,
    .adjust_route = oci_adjust_route,
    .write_plain_path = oci_write_plain_path,
    .setup = &oci_setup,
};
