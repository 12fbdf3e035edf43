#include "server/proxy/fetch_request.h"

#include <time.h>

#include "server/cache/stored.h"
#include "server/http/validators.h"
#include "server/request/scratch.h"

#define ORIGIN_CONDITIONS (HAS(IF_MATCH) | HAS(IF_UNMODIFIED_SINCE))

/* Writes the fields that ask about the cached entry, if it has a validator that is good enough. */
static enum fetch_kind write_added_fields(struct buffer *out, const struct fetch *fetch)
{
    const struct entry *entry = fetch->cached_entry;
    SCRATCH_HEAD(head);
    stored_head(entry, head);
    struct span strong_validator = validators_strong(head, time(NULL));
    if (stored_needs_strong_validation(entry, fetch->request) && !(head->present & HAS(ETAG)) &&
        strong_validator.length == 0)
        return FETCH_KIND_PLAIN;
    if (fetch->gap.end == 0) {
        write_conditions(out, head);
        return out->length > 0 ? FETCH_KIND_CONDITIONAL : FETCH_KIND_PLAIN;
    }
    write_range(out, fetch->gap, stored_total(entry));
    write_field(out, SPAN("If-Range"), strong_validator);
    return FETCH_KIND_GAP;
}

static void open_upstream(struct fetch *fetch, bool is_about_entry)
{
    struct request *request = fetch->request;
    SCRATCH_BUFFER(fields);
    fetch->kind = is_about_entry ? write_added_fields(fields, fetch) : FETCH_KIND_PLAIN;
    struct upstream_params params = {.request = request,
                                     .fields = buffer_span(fields),
                                     .gap = fetch->kind == FETCH_KIND_GAP ? fetch->gap
                                                                          : (struct range){0},
                                     .as_get = fetch->never_had_leader,
                                     .may_use_stored = request_is_cacheable(request),
                                     .notify = fetch->writer.notify,
                                     .owner = fetch,
                                     .cached_entry = fetch->cached_entry};
    /* A 304 to the client's own conditions would say nothing about the cached entry, and would
     * bring no body to replace that with. */
    if (fetch->never_had_leader)
        params.omit = CACHE_CONDITIONS | ORIGIN_CONDITIONS | RANGE_FIELDS;
    else if (is_about_entry && (fetch->kind != FETCH_KIND_PLAIN ||
                                stored_needs_strong_validation(fetch->cached_entry, request)))
        params.omit = CACHE_CONDITIONS | (fetch->gap.end ? RANGE_FIELDS : 0);
    fetch->requested = moment_now();
    fetch->upstream = upstream_open(&params);
    /* This is read afterwards, since a feature may have changed `params`. */
    fetch->hides_conditions = params.omit & CACHE_CONDITIONS;
}

void fetch_open_upstream(struct fetch *fetch)
{
    ASSERT(!fetch->upstream);
    open_upstream(fetch,
                  fetch->cached_entry && fetch_gets_body(fetch) && !fetch->request->must_refetch);
}

enum fetch_state fetch_retry(struct fetch *fetch, struct entry *cached_entry, struct range gap)
{
    ASSERT(request_is_safe(fetch->request));
    ASSERT(cached_entry || gap.end == 0);
    entry_hold(cached_entry);
    entry_drop(&fetch->cached_entry);
    writer_close(&fetch->writer);
    upstream_close(fetch->upstream);
    fetch->cached_entry = cached_entry;
    fetch->gap = gap;
    fetch->reply = NULL;
    fetch->uncacheable_reason = CACHEABLE;
    open_upstream(fetch, cached_entry != NULL);
    return FETCH_AWAITING;
}
