#include "server/proxy/cache/invalidate.h"

#include "server/config/rules.h"
#include "server/http/freshness.h"
#include "server/proxy/cache/tidings.h"
#include "server/proxy/cache/tier.h"
#include "server/proxy/proxy.h"
#include "shm/clock.h"
#include "shm/tiers.h"

/* Writes the key that a field of the reply leads to. False if that is another origin's. */
static bool key_named_by(const struct request *request, const struct head *reply, enum field_id id,
                         struct buffer *key)
{
    struct span reference = head_value(reply, id);
    struct url url;
    key->length = 0;
    if (!reference.data || !url_resolve(key, &request->url, reference) ||
        url_parse(buffer_span(key), &url) || !url_same_origin(&url, &request->url))
        return false;
    rules_apply(proxy.config, key);
    return true;
}

uint64_t invalidate_key(struct span key, uint32_t *removed)
{
    struct bytes bytes = bytes_of(key);
    *removed += tiers_purge_key((struct tiers){&proxy.store, tier ? tier->index : NULL}, bytes);
    return tidings_post(&proxy.store, proxy.bells, &(struct posting){POSTING_KEY, .text = bytes});
}

static uint64_t purge(const struct buffer *key)
{
    return invalidate_key(buffer_span(key), &(uint32_t){0});
}

bool invalidation_is_settled(uint64_t position)
{
    return leases_are_settled(&proxy.segment->header->leases, position, clock_ms());
}

uint64_t invalidate_after(const struct request *request, const struct head *reply)
{
    if (reply && reply->status >= 400)
        return 0;
    uint64_t position = purge(&request->key);
    struct buffer key = {0};
    if (reply && key_named_by(request, reply, FIELD_LOCATION, &key))
        position = purge(&key);
    if (reply && key_named_by(request, reply, FIELD_CONTENT_LOCATION, &key))
        position = purge(&key);
    buffer_free(&key);
    return position;
}

bool post_reply_is_storable(const struct request *request, const struct head *reply)
{
    if (request->method != METHOD_POST || request->bypasses ||
        rule_asks_for_leases(request->rule) || reply->status != 200)
        return false;
    struct directives directives = directives_of_reply(reply, request->site != NULL);
    struct buffer key = {0};
    bool storable = has_explicit_lifetime(reply, &directives) &&
                    key_named_by(request, reply, FIELD_CONTENT_LOCATION, &key) &&
                    span_equals(buffer_span(&key), buffer_span(&request->key));
    buffer_free(&key);
    return storable;
}
