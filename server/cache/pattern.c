#include "server/cache/pattern.h"

#include <xxhash.h>

#include "server/cache/stored.h"
#include "server/config/rules.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

/* Without a port, every port of the host matches. */
static bool has_host(const struct url *url, struct span host)
{
    struct authority wanted;
    return !authority_parse(host, &wanted) &&
           span_matches(host_without_dot(url->authority.host), host_without_dot(wanted.host)) &&
           (wanted.port == 0 || wanted.port == url_port(url));
}

static bool lists_tag(struct span list, struct span tag, bool (*same)(struct span, struct span))
{
    while (list.length > 0)
        for (struct span words = span_cut(&list, ','); words.length > 0;)
            if (same(span_trim(span_cut(&words, ' ')), tag))
                return true;
    return false;
}

/* By custom, Surrogate-Key tells letter case apart and Cache-Tag does not. */
static bool has_tag(struct span fields, struct span tag)
{
    SCRATCH_HEAD(head);
    parse_trailers(head, fields);
    for (const struct field *field = head->fields; field < head->fields + head->field_count;
         field++)
        if (field_is_in(field, HAS(SURROGATE_KEY) | HAS(CACHE_TAG)) &&
            lists_tag(field->value, tag, field->id == FIELD_CACHE_TAG ? span_matches : span_equals))
            return true;
    return false;
}

bool pattern_covers(enum pattern_kind kind, struct span text, struct span key, struct span fields)
{
    SCRATCH_BUFFER(plain_key);
    SCRATCH_BUFFER(plain_text);
    struct url url;
    switch (kind) {
    case PATTERN_PREFIX:
        return span_starts_with(url_without_dot(key, plain_key), url_without_dot(text, plain_text));
    case PATTERN_PATH:
        return !url_parse(key, &url) && span_starts_with(url.path, text);
    case PATTERN_HOST:
        return !url_parse(key, &url) && has_host(&url, text);
    case PATTERN_TAG:
        return has_tag(fields, text);
    default:
        return true;
    }
}

uint32_t pattern_host_bits(struct span host)
{
    char name[HOST_LENGTH_MAX + 1];
    authority_host_text(&(struct authority){.host = host_without_dot(host)}, name);
    uint32_t hash = XXH32(name, strlen(name), 0);
    return UINT32_C(1) << hash % 32 | UINT32_C(1) << hash / 32 % 32;
}

/* Do the present rules give the entry's URL another key? `digest` names those rules. A process that
 * has other rules cannot tell, and says yes, so that it stores nothing that the purge may have been
 * meant for. */
static bool is_rekeyed(struct span digest, const struct entry *entry, struct span url)
{
    SCRATCH_BUFFER(key);
    if (memcmp(digest.data, &proxy.config->keys_digest, sizeof proxy.config->keys_digest) != 0)
        return true;
    if (entry_is_format_1(entry) || (url.length == 0 && !proxy.config->keys_digest))
        return false;
    buffer_add(key, url.length ? url : span_of(entry_key(entry)));
    rules_apply(proxy.config, key);
    return !span_equals(buffer_span(key), span_of(entry_key(entry)));
}

/* Could a URL under `prefix` be given `key` by the rules? Each ending of the path of `own`, the URL
 * that the entry was fetched by, is tried after the prefix. */
static bool has_alias(struct span prefix, const struct url *own, struct span key)
{
    SCRATCH_BUFFER(alias);
    struct span folder = prefix;
    while (folder.length > 0 && folder.data[folder.length - 1] != '/')
        folder.length--;
    for (struct span rest = own->path; span_contains(rest, '/');) {
        span_cut(&rest, '/');
        alias->length = 0;
        if (span_starts_with(prefix, SPAN("/")))
            url_write_origin(alias, own);
        size_t start = alias->length;
        buffer_add(alias, folder);
        buffer_add(alias, rest);
        if (span_starts_with(span_after(buffer_span(alias), start), prefix) &&
            rules_apply(proxy.config, alias)->key && span_equals(buffer_span(alias), key))
            return true;
    }
    return false;
}

/* An entry whose key a rule has rewritten also answers for other URLs, such as those of mirrors.
 * Returns the bits of the hosts for which the entry must now be revalidated. */
static uint32_t hosts_purged(enum pattern_kind kind, struct span text, struct span url,
                             struct span key)
{
    struct url purged;
    struct url own;
    bool has_url = !url_parse(url, &own);
    if (kind == PATTERN_PATH)
        return has_url && has_alias(text, &own, key) ? ALL_HOSTS : 0;
    if (kind == PATTERN_HOST ? authority_parse(text, &purged.authority) != NULL
                             : kind != PATTERN_PREFIX || url_parse(text, &purged))
        return 0;
    bool is_own_host = has_url && span_matches(host_without_dot(own.authority.host),
                                               host_without_dot(purged.authority.host));
    return kind == PATTERN_PREFIX && is_own_host && !has_alias(text, &own, key)
               ? 0
               : pattern_host_bits(purged.authority.host);
}

uint64_t pattern_matches_entry(const struct purge_pattern *pattern, const struct entry *entry)
{
    struct span text = {pattern->text, pattern->length};
    struct span urls = span_of(entry_urls(entry));
    struct span url = span_cut(&urls, ' ');
    struct span fields = span_of(entry_head(entry));
    span_cut(&fields, '\n');
    if (pattern->kind == PATTERN_REKEYED)
        return is_rekeyed(text, entry, url) ? PURGE_REMOVES : 0;
    if (pattern_covers(pattern->kind, text, span_of(entry_key(entry)), fields))
        return PURGE_REMOVES;
    /* The URLs that redirects led through count too, except those marked "+", which are on a site's
     * own origin. */
    for (struct span step = url; step.length + urls.length > 0; step = span_cut(&urls, ' '))
        if (step.length > 0 && !span_skip(&step, SPAN("+")) &&
            pattern_covers(pattern->kind, text, step, fields))
            return PURGE_REMOVES;
    /* An entry of format 1 does not say whether its key was rewritten. */
    bool may_be_renamed = url.length > 0 || (entry_is_format_1(entry) && proxy.config->keys_digest);
    return may_be_renamed ? hosts_purged(pattern->kind, text, url, span_of(entry_key(entry))) : 0;
}
