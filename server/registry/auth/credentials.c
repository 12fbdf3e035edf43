/* Finds, copies, hashes and hides the credentials of a request. */
#include "server/registry/auth/credentials.h"

#include "server/request/context.h"

/* Registries have many fields of their own for a login, so the list is of the fields that are not
 * credentials. A name that ends in '-' is a prefix. */
static const char *const harmless_names[] = {
    /* Standard fields. */
    "Host", "Accept", "Accept-Charset", "Accept-Encoding", "Accept-Language", "User-Agent",
    "Cache-Control", "Pragma", "Expires", "Expect", "If-Match", "If-Modified-Since",
    "If-None-Match", "If-Range", "If-Unmodified-Since", "Range", "Content-Encoding",
    "Content-Length", "Content-Range", "Content-Type", "Referer", "Priority",
    /* Fields of proxies and of tracing. */
    "Via", "Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Port",
    "X-Forwarded-Proto", "X-Request-Id", "X-Correlation-Id", "Traceparent", "Tracestate", "Baggage",
    "B3", "X-B3-", "X-Amzn-Trace-Id", "X-Cloud-Trace-Context", "Cachectl-",
    /* Fields of package clients and of browsers. */
    "Npm-Command", "Npm-Session", "Npm-Scope", "Npm-In-Ci", "Npm-Auth-Type", "Pacote-",
    "Cargo-Protocol", "Cache-Store", "Docker-Distribution-Api-Version", "X-Meta-Source-Client",
    "Sec-Fetch-", "Sec-CH-", "Sec-GPC", "Dnt", "Upgrade-Insecure-Requests"};

static bool is_credential(const struct field *field)
{
    if (field->hop_by_hop)
        return false;
    for (size_t i = 0; i < sizeof harmless_names / sizeof *harmless_names; i++) {
        struct span name = span_from(harmless_names[i]);
        struct span rest = field->name;
        if (span_skip(&rest, name) && (rest.length == 0 || name.data[name.length - 1] == '-'))
            return false;
    }
    return true;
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
    for (struct field *field = head->fields; field < head->fields + head->field_count; field++) {
        struct span name = field->name;
        field->hop_by_hop |=
            field->id == FIELD_FORWARDED ||
            (field->id != FIELD_X_FORWARDED_FOR && span_skip(&name, SPAN("X-Forwarded-")));
    }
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
