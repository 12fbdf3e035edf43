#include "server/registry/manifest_copy.h"

#include "server/cache/lookup.h"
#include "server/cache/storing.h"
#include "server/cache/update.h"
#include "server/http/parse.h"
#include "server/proxy/background_fetch.h"
#include "server/registry/heads.h"

static void store(const struct request *request, const struct head *reply, struct span body,
                  int64_t requested_ns)
{
    struct draft draft;
    struct fill fill;
    if (storing_draft(request, reply, &(struct provenance){0}, body.length,
                      (struct moment){requested_ns, time(NULL)}, &draft) ||
        !fill_begin(&fill, &proxy.store, &draft))
        return;
    struct entry *entry = entry_hold(fill.entry);
    if (fill_append(&fill, bytes_of(body)) < body.length)
        fill_abandon(&fill);
    else if (fill_finish(&fill))
        stored_offer(entry);
    entry_drop(&entry);
}

static bool is_absent(const struct request *request)
{
    struct lookup lookup = lookup_request(request);
    entry_drop(&lookup.entry);
    return lookup.handling == FORWARD_URI_MISS;
}

void manifest_store_by_digest(const struct request *by_tag, const struct head *reply,
                              struct span body, const struct digest *digest, int64_t requested_ns)
{
    struct label label = label_read(buffer_span(&reply->text));
    struct buffer text = {0};
    struct head head = {0};
    url_write(&text, &by_tag->url);
    text.length = span_find(buffer_span(&text), '?');
    while (text.data[text.length - 1] != '/')
        text.length--;
    buffer_printf(&text, "sha%zu:", 8 * digest->length);
    digest_write_hex(&text, digest);
    struct request *request = background_request(0, "GET", buffer_span(&text), SPAN(""));
    if (request && slot_is_stored(registry_slot(request)) && is_absent(request)) {
        text.length = 0;
        label.digest = *digest;
        head_write_labelled(&text, reply, &label, registry_slot(request),
                            label_is_public(&label, registry_slot(by_tag)));
        if (!parse_reply(&head, buffer_span(&text)).reason)
            store(request, &head, body, requested_ns);
    }
    if (request)
        request_release(request);
    head_free(&head);
    buffer_free(&text);
}
