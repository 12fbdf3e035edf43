/* Finds, copies, hashes and hides the credentials of a request. */
#include "server/registry/auth/credentials.h"

#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/array.h"

/* Registries have many fields of their own for a login, so the list is of the fields that are not
 * credentials. A name that ends in '-' is a prefix. */
static const char *const harmless_names[] = {
    /* Standard fields. */
    "Host", "Accept", "Accept-Charset", "Accept-Encoding", "Accept-Language", "User-Agent",
    "Cache-Control", "Pragma", "Expires", "Expect", "If-Match", "If-Modified-Since",
    "If-None-Match", "If-Range", "If-Unmodified-Since", "Range", "Content-Encoding",
    "Content-Length", "Content-Range", "Content-Type", "Referer", "Priority",
    /* Fields of proxies and load balancers. */
    "Via", "X-Forwarded-For", "CDN-Loop", "CF-Ray", "CF-Visitor", "CF-IPCountry", "X-Varnish",
    "X-Amz-Cf-Id", "X-Azure-Ref", "X-Request-Start", "X-Queue-Start", "X-Unique-ID", "Forwarded",
    "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Proto", "Cachectl-",
    /* Fields of tracing whose names do not say so. */
    "Baggage", "B3", "X-B3-", "X-Datadog-", "X-Instana-", "Newrelic", "X-NewRelic-", "Sw8", "Sw8-",
    "Uberctx-",
    /* Fields of package clients and of browsers. */
    "Npm-Command", "Npm-Session", "Npm-Scope", "Npm-In-Ci", "Npm-Auth-Type", "Pacote-",
    "Cargo-Protocol", "Cache-Store", "Docker-Distribution-Api-Version", "X-Meta-Source-Client",
    "Sec-Fetch-", "Sec-CH-", "Sec-GPC", "Dnt", "Upgrade-Insecure-Requests"};

/* Each vendor has its own names for the fields that trace a request, but they share these words. */
static const char *const tracing_words[] = {"trace",           "span-id",    "spanid",
                                            "span-context",    "request-id", "requestid",
                                            "request-context", "correlation"};

/* These say how the client has reached a load balancer in front of us. */
static const char *const forwarding_names[] = {
    "Forwarded",        "X-Forwarded-",     "X-Original-", "X-Real-IP", "X-Client-IP",
    "True-Client-IP",   "CF-Connecting-IP", "X-Envoy-",    "X-ARR-",    "X-Azure-ClientIP",
    "X-Azure-SocketIP", "X-AppGW-",         "X-Scheme"};

static bool is_listed(struct span name, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct span listed = span_from(names[i]);
        struct span rest = name;
        if (span_skip(&rest, listed) && (rest.length == 0 || listed.data[listed.length - 1] == '-'))
            return true;
    }
    return false;
}

static bool is_for_tracing(struct span name)
{
    SCRATCH_BUFFER(lower);
    buffer_add_lower(lower, name);
    for (size_t i = 0; i < ARRAY_CAPACITY(tracing_words); i++)
        if (span_includes(buffer_span(lower), span_from(tracing_words[i])))
            return true;
    return false;
}

static bool is_credential(const struct field *field)
{
    return !field->hop_by_hop &&
           !is_listed(field->name, harmless_names, ARRAY_CAPACITY(harmless_names)) &&
           !is_for_tracing(field->name);
}

bool credentials_are_in(const struct head *head)
{
    for (size_t i = 0; i < head->field_count; i++)
        if (is_credential(&head->fields[i]))
            return true;
    return false;
}

bool credentials_are_custom(const struct head *head)
{
    for (const struct field *field = head->fields; field < head->fields + head->field_count;
         field++)
        if (is_credential(field) && field->id != FIELD_AUTHORIZATION && field->id != FIELD_COOKIE)
            return true;
    return false;
}

void credentials_write(struct buffer *out, const struct head *head)
{
    for (const struct field *field = head->fields; field < head->fields + head->field_count;
         field++)
        if (is_credential(field) && !span_equals(field->value, SPAN("Bearer " OUTAGE_TOKEN)))
            write_field(out, field->name, field->value);
}

void credentials_hide(struct head *head)
{
    for (size_t i = 0; i < head->field_count; i++)
        head->fields[i].hop_by_hop |= is_credential(&head->fields[i]);
    head_remove(head, HAS(AUTHORIZATION) | HAS(COOKIE));
}

uint64_t credentials_login_id(struct span lines)
{
    if (lines.length == 0)
        return 0;
    struct evp_md_ctx_st *hash = hash_begin(ALGORITHM_SHA256);
    const void *seed = &proxy.segment->seed;
    hash_add(hash, (struct span){seed, sizeof proxy.segment->seed});
    hash_add(hash, lines);
    struct digest digest = hash_end(hash);
    uint64_t id;
    memcpy(&id, digest.bytes, sizeof id);
    return id | 1;
}

void credentials_hide_forwarding(struct head *head)
{
    for (struct field *field = head->fields; field < head->fields + head->field_count; field++)
        field->hop_by_hop |=
            field->id != FIELD_X_FORWARDED_FOR &&
            is_listed(field->name, forwarding_names, ARRAY_CAPACITY(forwarding_names));
}

void credentials_confine(struct head *head, const struct registry *registry,
                         const struct path_info *path, enum server_role server)
{
    bool is_meant_for_files = path->class == PATH_TOKEN || kind_of(registry)->sends_login_to_files;
    /* A cookie is for the gateway's host, which other sections and sites may share. */
    head_remove(head, HAS(COOKIE));
    if (server != SERVER_MAIN && !(server == SERVER_DOWNLOADS && is_meant_for_files))
        credentials_hide(head);
}
