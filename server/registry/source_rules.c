#include "server/registry/source_rules.h"

#include "server/cache/stored.h"
#include "server/http/redirect.h"
#include "server/registry/heads.h"
#include "server/registry/judge.h"

static struct head copy_head;

struct label label_of_copy(const struct registry_call *own)
{
    return label_read(own->copy ? span_of(entry_head(own->copy)) : SPAN(""));
}

bool copy_is_public(const struct registry_call *own)
{
    struct label label = label_of_copy(own);
    return label_is_public(&label, own->slot);
}

bool copy_is_for_one_login(const struct registry_call *own)
{
    return head_is_personal(stored_head(own->copy, &copy_head));
}

bool has_login(const struct registry_call *own)
{
    return own->slot->credentials.length > 0;
}

bool has_fallback(const struct registry_call *own)
{
    const struct order *order = &own->order;
    return !slot_is_stored(own->slot) || (order->known && !order_fills_gap(order) &&
                                          stored_covers_error(order->known, order->request, 0));
}

bool needs_head(const struct registry_call *own)
{
    return own->copy && own->copy->facts.status == 200 &&
           (slot_is_oci(own->slot) || own->slot->target.path.class == CLASS_DIGEST ||
            own->copy != own->order.known ||
            (own->slot->target.path.class == CLASS_FILE &&
             !head_has_upstream_validator(stored_head(own->copy, &copy_head))));
}

enum inquiry first_inquiry(const struct registry_call *own)
{
    bool is_layer = slot_is_oci(own->slot) && !own->slot->target.path.is_manifest;
    return is_layer || !own->order.request->rule->follow_redirects ? INQUIRY_HEAD
                                                                   : INQUIRY_FOLLOWED_HEAD;
}

bool needs_next_inquiry(const struct registry_call *own)
{
    const struct head *reply = &own->inner->reply;
    const struct path_facts *path = &own->slot->target.path;
    if (path->class == CLASS_INDEX || path->is_manifest)
        return false;
    if (own->inquiry == INQUIRY_HEAD && status_is_followed(reply->status))
        return !head_accepts(reply, own->slot);
    bool is_refused_by_store = reply->status == 403 && own->inner->provenance.redirects.length > 0;
    return own->inquiry != INQUIRY_FIRST_BYTE &&
           (reply->status == 405 || reply->status == 501 || is_refused_by_store);
}

/* Where a redirect has led may be a login form, of any type. */
static bool is_about_body(const struct registry_call *own, const struct head *reply,
                          bool was_led_away, const struct head *other, uint64_t length)
{
    bool is_named = slot_is_oci(own->slot) && own->slot->target.path.class == CLASS_DIGEST;
    return (is_named && !was_led_away) || head_matches(reply, other, length, own->slot);
}

static bool probe_accepts(const struct registry_call *own)
{
    return own->probe.status && head_accepts(&own->probe, own->slot);
}

bool is_public_by_probe(const struct registry_call *own)
{
    return probe_accepts(own) && !(slot_is_oci(own->slot) && own->probe_was_led_away);
}

enum asker asker_for_get(const struct registry_call *own)
{
    const struct target *target = &own->slot->target;
    const struct url *servers = target->registry->servers.items;
    bool is_public = is_public_by_probe(own);
    if (is_public && target->registry->authorization &&
        url_same_origin(&servers[target->server], servers) &&
        (slot_is_oci(own->slot) || !has_login(own)))
        return AS_GATEWAY;
    bool is_file = target->path.class > CLASS_INDEX && !target->path.is_manifest;
    return has_login(own) && !(is_public && is_file) ? AS_CLIENT : AS_ANYBODY;
}

bool came_by(const struct registry_call *own, struct span redirects)
{
    return own->slot->target.path.class != CLASS_INDEX || slot_is_oci(own->slot) ||
           redirect_urls_end_alike(own->inner->provenance.redirects, redirects);
}

bool head_confirms_copy(const struct registry_call *own, const struct head *reply)
{
    return own->copy && own->copy->facts.status == 200 && head_accepts(reply, own->slot) &&
           came_by(own, stored_provenance(own->copy).redirects) &&
           is_about_body(own, reply, own->inner->provenance.redirects.length > 0,
                         stored_head(own->copy, &copy_head), stored_length(own->copy));
}

bool is_denied_to_anybody(const struct registry_call *own)
{
    return own->probe.status && !is_public_by_probe(own) && !status_is_outage(own->probe.status);
}

bool reply_is_public(const struct registry_call *own)
{
    const struct call *inner = own->inner;
    if (own->asker == AS_ANYBODY)
        return true;
    if (inner->reply.status == 304)
        return copy_is_public(own) && !is_denied_to_anybody(own);
    if (inner->reply.status != 200)
        return own->probe.status == inner->reply.status && !(inner->reply.present & HAS(LOCATION));
    if (slot_may_differ_by_login(own->slot) && head_is_personal(&inner->reply) &&
        !head_has_upstream_tag(&inner->reply))
        return false;
    return probe_accepts(own) && came_by(own, buffer_span(&own->redirects)) &&
           ((slot_is_oci(own->slot) && !own->probe_was_led_away) ||
            head_matches(&own->probe, &inner->reply,
                         framing_has_length(inner->framing) ? inner->framing.length
                                                            : LENGTH_UNKNOWN,
                         own->slot));
}

static bool wants_no_body(const struct registry_call *own)
{
    return own->order.request->method == METHOD_HEAD && !own->order.as_get;
}

struct digest digest_of_reply(const struct registry_call *own)
{
    const struct head *reply = &own->inner->reply;
    if (!slot_is_stored(own->slot) || wants_no_body(own) || reply->status != 200 ||
        (own->slot->target.path.class != CLASS_DIGEST && reply->present & HAS(CONTENT_ENCODING)))
        return (struct digest){0};
    struct digest listed = digest_to_verify(own->slot);
    return listed.algorithm ? listed : head_digest(reply, own->slot);
}

bool is_to_be_stored(const struct registry_call *own, bool is_public)
{
    const struct head *reply = &own->inner->reply;
    bool is_head = wants_no_body(own);
    if (own->passes_range || is_head || reply->status == 200)
        return !own->passes_range && !is_head && !head_is_a_page(reply, own->slot);
    return (reply->status == 404 || reply->status == 410 || status_is_followed(reply->status)) &&
           own->slot->target.path.class != CLASS_DIGEST &&
           (is_public ? !own->order.known || copy_is_public(own) || !own->copy
                      : slot_may_differ_by_login(own->slot) && !status_is_followed(reply->status));
}

bool is_for_one_login(const struct registry_call *own)
{
    const struct head *reply = &own->inner->reply;
    return slot_may_differ_by_login(own->slot) &&
           (reply->status != 200 || !head_has_upstream_tag(reply) || head_is_personal(reply) ||
            is_public_by_probe(own) || (own->copy && copy_is_for_one_login(own)));
}

bool can_be_confirmed(const struct registry_call *own, const struct label *label)
{
    const struct head *head = stored_head(own->copy, &copy_head);
    /* A date does not tell one login's index from another's. */
    if (slot_may_differ_by_login(own->slot) && !head_has_upstream_tag(head) &&
        !head_is_personal(head))
        return false;
    return own->copy->facts.status != 200 || (copy_agrees(own->slot, label) != AGREEMENT_NO &&
                                              suits_accept(own->order.request, own->copy));
}

bool needs_probe(const struct registry_call *own)
{
    bool is_head = wants_no_body(own);
    if (own->passes_range || is_head)
        return is_head && slot_is_oci(own->slot) && own->copy;
    if (!has_login(own))
        return needs_head(own) || own->slot->target.registry->authorization;
    return slot_is_oci(own->slot) || !own->copy || copy_is_public(own);
}
