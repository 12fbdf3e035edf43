#include "server/registry/credentials.h"

#include <stdio.h>

/* Registries have many fields of their own for a login, so it is the others that are listed. One
 * that ends in '-' is a prefix. */
static bool is_harmless(const struct field *field)
{
    static const char *const names[] = {"Host",
                                        "Accept",
                                        "Accept-",
                                        "User-Agent",
                                        "Cache-",
                                        "Pragma",
                                        "Expires",
                                        "If-",
                                        "Range",
                                        "Via",
                                        "Forwarded",
                                        "X-Forwarded-",
                                        "Referer",
                                        "Content-",
                                        "Npm-Command",
                                        "Npm-Session",
                                        "Npm-Scope",
                                        "Npm-In-Ci",
                                        "Npm-Auth-Type",
                                        "Pacote-",
                                        "Cargo-Protocol",
                                        "Docker-Distribution-Api-Version",
                                        "X-Meta-Source-Client",
                                        "X-Request-Id",
                                        "X-Correlation-Id",
                                        "Traceparent",
                                        "Tracestate",
                                        "Baggage",
                                        "Sec-",
                                        "Dnt",
                                        "Priority",
                                        "Upgrade-Insecure-Requests"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        struct span name = span_from(names[i]);
        struct span rest = field->name;
        if (span_skip(&rest, name) && (rest.length == 0 || name.data[name.length - 1] == '-'))
            return true;
    }
    return field->hop_by_hop;
}

bool credentials_are_in(const struct head *head)
{
    for (size_t i = 0; i < head->field_count; i++)
        if (!is_harmless(&head->fields[i]))
            return true;
    return false;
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

void credentials_confine(struct head *head, const struct target *target)
{
    const struct registry *registry = target->registry;
    /* These clients give their login to whichever server the registry names. */
    bool is_meant =
        registry->kind == KIND_OCI || registry->kind == KIND_CARGO ||
        url_same_origin(&registry->servers.items[target->server], registry->servers.items);
    head_remove(head, HAS(COOKIE) | (is_meant ? 0 : HAS(AUTHORIZATION)));
    for (struct field *field = head->fields; !is_meant && field < head->fields + head->field_count;
         field++)
        field->hop_by_hop |= !is_harmless(field);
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

bool credentials_take(struct head *head, struct buffer *out)
{
    bool takes_gzip = false;
    for (struct field *field = head->fields; field < head->fields + head->field_count; field++) {
        bool is_coding = span_matches(field->name, SPAN("Accept-Encoding"));
        bool is_login = !is_harmless(field);
        if (is_login && !span_equals(field->value, SPAN("Bearer " ANONYMOUS_TOKEN)))
            write_field(out, field->name, field->value);
        takes_gzip |= is_coding && allows_gzip(field->value);
        field->hop_by_hop |= is_login || is_coding;
    }
    head_remove(head, HAS(AUTHORIZATION) | HAS(COOKIE) | HAS(CACHE_CONTROL) | HAS(PRAGMA));
    return takes_gzip;
}

struct digest credentials_hash(struct span lines)
{
    if (lines.length == 0)
        return (struct digest){0};
    struct evp_md_ctx_st *hash = hash_begin(ALGORITHM_SHA256);
    const void *seed = &proxy.segment->seed;
    hash_add(hash, (struct span){seed, sizeof proxy.segment->seed});
    hash_add(hash, lines);
    return hash_end(hash);
}

void credentials_mark_variant(struct head *head, struct registry_slot *slot)
{
    for (size_t i = 0; 2 * i + 1 < sizeof slot->login_name; i++)
        snprintf(slot->login_name + 2 * i, 3, "%02x", slot->login.bytes[i]);
    /* A head that is full gets no name, and so selects no login's copy. */
    if (head_add_field(head, SPAN("Authorization"), span_from(slot->login_name)))
        head->present &= ~HAS(AUTHORIZATION);
}
