#include "server/proxy/cache/pattern.h"

#include "server/proxy/cache/stored.h"
#include "server/proxy/proxy.h"

/* Without a port, every port of the host matches. */
static bool has_host(const struct url *url, struct span host)
{
    struct authority wanted;
    return !authority_parse(host, &wanted) && span_matches(url->authority.host, wanted.host) &&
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
    static struct head head;
    parse_trailers(&head, fields);
    for (const struct field *field = head.fields; field < head.fields + head.field_count; field++)
        if (field_is_in(field, HAS(SURROGATE_KEY) | HAS(CACHE_TAG)) &&
            lists_tag(field->value, tag, field->id == FIELD_CACHE_TAG ? span_matches : span_equals))
            return true;
    return false;
}

bool pattern_covers(enum pattern_kind kind, struct span text, struct span key, struct span fields)
{
    struct url url;
    switch (kind) {
    case PATTERN_PREFIX:
        return span_starts_with(key, text);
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

bool pattern_matches_entry(const struct purge_pattern *pattern, const struct entry *entry)
{
    struct span fields = span_of(entry_head(entry));
    span_cut(&fields, '\n');
    return pattern_covers(pattern->kind, (struct span){pattern->text, pattern->length},
                          span_of(entry_key(entry)), fields);
}
