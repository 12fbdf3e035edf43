#include "server/proxy/fetch_storing.h"

#include "server/cache/invalidate.h"
#include "server/cache/parts.h"
#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/http/validators.h"
#include "server/proxy/fetch_request.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "server/request/scratch.h"

void fetch_remove_older_copies(const struct fetch *fetch)
{
    ASSERT(fetch->reply);
    update_remove_outdated(
        &(struct update){.request = fetch->request,
                         .reply = fetch->reply,
                         .uncacheable_reason = fetch->uncacheable_reason,
                         .requested_ns = fetch->requested.boot_ns,
                         .stored = fetch->writer.entry,
                         .keeps_other_variants = fetch->upstream->keeps_other_variants});
}

/* Describes the object that `fetch->reply` makes, as storing_describe_object() does, and lets the
 * features add to it. */
static enum uncacheable_reason describe_reply(struct fetch *fetch, uint64_t length,
                                              struct new_object *object, struct buffer *text)
{
    struct provenance provenance = fetch->upstream->provenance;
    int64_t *requested_ns = &provenance.age.requested_ns;
    /* Another cache sends only a copy that is no older than ours. If clock error makes that copy
     * look older, it takes the request time of ours. */
    if (*requested_ns && fetch->cached_entry &&
        *requested_ns < fetch->cached_entry->meta.requested_ns)
        *requested_ns = fetch->cached_entry->meta.requested_ns;
    struct fetched_reply fetched = {.request = fetch->request,
                                    .head = fetch->reply,
                                    .provenance = &provenance,
                                    .length = length,
                                    .requested = fetch->requested};
    enum uncacheable_reason uncacheable_reason = storing_describe_object(&fetched, object, text);
    if (uncacheable_reason)
        return uncacheable_reason;
    FOR_EACH_HOOK (feature, store)
        feature->store(fetch->request, provenance.validity, object);
    fetch->age = copy_age_of(&object->meta);
    return CACHEABLE;
}

/* Makes `fetch->reply` the cached entry's head, updated with the fields that have just come. */
static void merge_reply(struct fetch *fetch)
{
    SCRATCH_BUFFER(text);
    SCRATCH_HEAD(head);
    write_updated_head(text, stored_head(fetch->cached_entry, head), &fetch->upstream->reply);
    parse_reply(&fetch->merged, buffer_span(text));
    fetch->reply = &fetch->merged;
}

/* Merges the reply into the cached entry's head, and describes the object that this makes. Returns
 * false, with `fetch->uncacheable_reason` set, if that object may not be stored. Unless that is
 * only for fields meant for one user, the stored copies are then removed, and the URL may be marked
 * hit-for-miss. */
static bool merge_and_check_update(struct fetch *fetch, struct new_object *object,
                                   struct buffer *text)
{
    enum uncacheable_reason private_reason =
        storable_update(&fetch->request->head, &fetch->upstream->reply);
    merge_reply(fetch);
    /* Fields that are meant for one user go to that user, and leave the entry as it is. */
    if (!fetch->request->rule->share_private && (fetch->uncacheable_reason = private_reason))
        return false;
    fetch->uncacheable_reason =
        describe_reply(fetch, stored_total(fetch->cached_entry), object, text);
    if (fetch->uncacheable_reason)
        fetch_remove_older_copies(fetch);
    else
        object->meta.shared_by_rule |= private_reason || fetch->cached_entry->meta.shared_by_rule;
    storing_record_hit_for_miss(fetch->request, fetch->uncacheable_reason);
    return !fetch->uncacheable_reason;
}

/* Gives the cached entry the fields and the freshness of the reply, which has confirmed it. */
static void renew_from_reply(struct fetch *fetch)
{
    SCRATCH_BUFFER(text);
    struct new_object object;
    const struct entry *entry = fetch->cached_entry;
    /* Only a check in the background asks about a part, or a body that is still being filled. */
    if (merge_and_check_update(fetch, &object, text) && !entry_is_part(entry) &&
        body_of(entry)->state == BODY_COMPLETE)
        update_renew_entry(fetch->cached_entry, &object);
}

/* The reply about the cached entry was of no use, so the entry is removed and fetched anew. */
static enum fetch_state start_afresh(struct fetch *fetch)
{
    update_remove_entry(fetch->cached_entry);
    return fetch_retry(fetch, NULL, (struct range){0});
}

enum fetch_state fetch_step_passing(struct fetch *fetch)
{
    const struct request *request = fetch->request;
    ASSERT(!request_is_cacheable(request));
    fetch->uncacheable_reason = request->bypasses_cache ? UNCACHEABLE_RULE : UNCACHEABLE_METHOD;
    if (request->rule->bypass)
        storing_record_hit_for_miss(request, UNCACHEABLE_RULE);
    if (request_is_safe(request))
        return FETCH_RELAYING;
    invalidate_after(&fetch->purge, request, fetch->reply);
    if (!post_reply_is_storable(request, fetch->reply))
        return FETCH_RELAYING;
    /* The reply must count as later than its own invalidation, which would otherwise keep it
     * out. */
    fetch->requested = moment_now();
    return FETCH_CHECKING_STORABLE;
}

/* A 304 confirms the cached entry if it selects it (RFC 9111 section 4.3.4). So does a 200 to a
 * HEAD that repeats its validators. Section 4.3.5 would accept an equal length alone; we do not. */
enum fetch_state fetch_step_validating(struct fetch *fetch)
{
    const struct head *reply = fetch->reply;
    const struct entry *entry = fetch->cached_entry;
    ASSERT(entry && (reply->status == 304) == fetch_gets_body(fetch));
    SCRATCH_HEAD(head);
    stored_head(entry, head);
    bool is_same_resource = stored_has_same_final_url(entry, &fetch->upstream->provenance);
    uint64_t length;
    if (reply->status == 304) {
        if (!is_same_resource || !validators_select(reply, head, time(NULL)))
            return start_afresh(fetch);
    } else if (reply->status != 200 || entry->meta.status != 200 ||
               !(reply->present & VALIDATORS) || !is_same_resource ||
               !validators_match_stored(reply, head) ||
               (head_content_length(reply, &length) && length != stored_length(entry))) {
        return FETCH_RELAYING;
    }
    proxy_count(COUNT_revalidated, 1);
    renew_from_reply(fetch);
    return FETCH_REVALIDATED;
}

/* Is the reply the range that was asked for, of the cached entry's version? If so, `range` is set.
 * A tier that is not sparse needs all the rest of the body. */
static bool continues_entry(const struct fetch *fetch, struct range *range)
{
    const struct upstream_request *upstream = fetch->upstream;
    const struct entry *entry = fetch->cached_entry;
    uint64_t total;
    SCRATCH_HEAD(head);
    return upstream->reply.status == 206 &&
           stored_has_same_final_url(entry, &upstream->provenance) &&
           range_of_reply(&upstream->reply, range, &total) && total == stored_total(entry) &&
           range->start == fetch->gap.start && (range->end == total || tier_of(entry)->is_sparse) &&
           framing_fits(upstream->framing, range->end - range->start) &&
           validators_allow_resume(&upstream->reply, stored_head(entry, head), time(NULL));
}

enum fetch_state fetch_step_filling_gap(struct fetch *fetch)
{
    ASSERT(fetch->cached_entry && fetch->kind == FETCH_KIND_GAP);
    SCRATCH_BUFFER(text);
    struct new_object object;
    struct range range;
    if (!continues_entry(fetch, &range))
        return start_afresh(fetch);
    if (!merge_and_check_update(fetch, &object, text))
        return fetch_retry(fetch, NULL, (struct range){0});
    if (tier_of(fetch->cached_entry)->is_sparse) {
        writer_open_gap(&fetch->writer, fetch->cached_entry, range);
        update_renew_entry(fetch->cached_entry, &object);
    } else if (writer_open_after_part(&fetch->writer, &object, fetch->cached_entry) != CACHEABLE) {
        return start_afresh(fetch);
    }
    return FETCH_STORING;
}

/* Stores a 206 in a sparse tier, within an entry for the whole. Such a tier keeps only whole blocks
 * of a fixed size, its slices. If those of this reply do not cover the client's range, the range is
 * asked for again, widened. */
static enum fetch_state store_range(struct fetch *fetch, const struct tier *tier,
                                    const struct new_object *object)
{
    struct range range = {object->part.offset, object->part.offset + object->length};
    struct entry *whole = lookup_whole_of(tier, fetch->request, fetch->reply,
                                          &fetch->upstream->provenance, object->part.total);
    bool was_stored = whole != NULL;
    if (was_stored)
        writer_open_gap(&fetch->writer, whole, range);
    else if ((fetch->uncacheable_reason = writer_open(&fetch->writer, tier, object)))
        return FETCH_RELAYING;
    entry_drop(&whole);
    fetch_remove_older_copies(fetch);
    entry_drop(&fetch->cached_entry);
    fetch->cached_entry = entry_hold(fetch->writer.entry);
    if (lookup_gap(fetch->request, fetch->cached_entry).end > 0) {
        /* The gap is found again once this writer's own slices no longer count as on their way. */
        writer_close(&fetch->writer);
        fetch->skips_sparse_tier = true;
        return fetch_retry(fetch, fetch->cached_entry,
                           lookup_gap(fetch->request, fetch->cached_entry));
    }
    /* A range of the same version confirms the whole, as a 304 would. */
    if (was_stored)
        renew_from_reply(fetch);
    else
        merge_reply(fetch);
    fetch->uncacheable_reason = CACHEABLE;
    return FETCH_STORING;
}

/* Opens the writer, or sets `fetch->uncacheable_reason`. */
static enum fetch_state store_new_object(struct fetch *fetch, uint64_t length)
{
    SCRATCH_BUFFER(text);
    struct new_object object;
    if ((fetch->uncacheable_reason = describe_reply(fetch, length, &object, text)))
        return FETCH_RELAYING;
    enum memory_admission_hint hint = HINT_NEW;
    if (fetch->cached_entry && tier_of(fetch->cached_entry) == tier_top())
        hint = HINT_REPLACES_COPY;
    else if (cache_lock_is_awaited(fetch->lock))
        hint = HINT_HAS_WAITERS;
    bool may_fill_gaps =
        !fetch->skips_sparse_tier && validators_strong(fetch->reply, time(NULL)).length > 0;
    const struct tier *tier = writer_choose_tier(&object, may_fill_gaps, hint);
    fetch->fetches_full_body = object.part.total == 0;
    if (tier && tier->is_sparse && !fetch->fetches_full_body)
        return store_range(fetch, tier, &object);
    fetch->uncacheable_reason =
        tier ? writer_open(&fetch->writer, tier, &object) : UNCACHEABLE_LARGE_NEWCOMER;
    return fetch->uncacheable_reason ? FETCH_RELAYING : FETCH_STORING;
}

enum fetch_state fetch_step_checking_storable(struct fetch *fetch)
{
    const struct request *request = fetch->request;
    const struct framing *framing = &fetch->upstream->framing;
    uint64_t length = framing_has_length(*framing) ? framing->length : LENGTH_UNKNOWN;
    int status = fetch->reply->status;
    ASSERT(fetch->writer.state == WRITER_IDLE);
    if (fetch->upstream->storage == STORAGE_NOT_NEEDED) {
        fetch->uncacheable_reason = UNCACHEABLE_ELSEWHERE;
        storing_record_hit_for_miss(request, fetch->uncacheable_reason);
        return FETCH_RELAYING;
    }
    /* A server error must not replace the cached entry, which may yet stand in for it. */
    if (status >= 500 && (fetch->cached_entry || request->must_refetch)) {
        fetch->uncacheable_reason = UNCACHEABLE_ERROR;
        return FETCH_RELAYING;
    }
    /* Finding out again that the body is too large would evict other objects for nothing. */
    if (length == LENGTH_UNKNOWN && storing_hit_for_miss(request) == UNCACHEABLE_TOO_LARGE) {
        fetch->uncacheable_reason = UNCACHEABLE_TOO_LARGE;
        return FETCH_RELAYING;
    }
    enum fetch_state next = store_new_object(fetch, length);
    /* A 304 to the client's own conditions does not show whether the object can be stored. Nor is
     * that known yet for an entry that is not listed. */
    if (status != 304 && (fetch->uncacheable_reason || writer_is_listed(&fetch->writer)))
        storing_record_hit_for_miss(request, fetch->uncacheable_reason);
    return next;
}

enum fetch_state fetch_step_storing(struct fetch *fetch)
{
    struct writer *writer = &fetch->writer;
    writer->hides_until_whole = fetch->request->must_refetch;
    writer_pump(writer, fetch->upstream);
    if (writer->state == WRITER_STORING)
        return FETCH_STORING;
    fetch->uncacheable_reason = writer->uncacheable_reason;
    storing_record_hit_for_miss(fetch->request, fetch->uncacheable_reason);
    if (fetch->uncacheable_reason && fetch->upstream->storage == STORAGE_WHOLE_ONLY)
        update_remove_entry(writer->entry);
    if (writer->hides_until_whole && !fetch->uncacheable_reason)
        fetch_remove_older_copies(fetch);
    if (writer_is_listed(writer) && entry_is_part(writer->entry))
        parts_tidy(fetch->request, writer->entry);
    else if (writer_is_listed(writer))
        update_offer_to_lower_tier(writer->entry);
    return FETCH_STORE_ENDED;
}

void fetch_stop_storing(struct fetch *fetch)
{
    const struct writer *writer = &fetch->writer;
    ASSERT(writer->state == WRITER_STORING);
    if (fetch->upstream->storage == STORAGE_WHOLE_ONLY ||
        !stored_has_strong_validator(writer->entry))
        update_remove_entry(writer->entry);
    else if (!writer->tier->is_sparse)
        parts_keep_prefix(writer->entry);
}
