#include "server/proxy/refetch.h"

#include "server/cache/stored.h"
#include "server/cache/storing.h"
#include "server/cache/update.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/proxy/sources.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/bulk_hash.h"

/* Returns the bytes of the representation to ask for, or an empty range for all. Clears `may_store`
 * unless they fill a gap of the entry. */
static struct range range_to_ask(struct refetch *refetch, struct range wanted)
{
    const struct entry *entry = refetch->entry;
    if (!refetch->is_strong)
        return entry_is_part(entry) ? stored_range(entry) : (struct range){0};
    /* The client may already have all of a body of unknown length, and a range that begins at the
     * end would be refused. So one byte is asked for again. */
    if (stored_length(entry) == LENGTH_UNKNOWN && wanted.start > 0)
        wanted.start--;
    struct range gap =
        refetch->may_store ? tier_of(entry)->find_gap(entry, wanted) : (struct range){0};
    refetch->may_store = gap.start <= wanted.start && wanted.start < gap.end;
    return refetch->may_store ? gap : wanted;
}

static void ask(struct refetch *refetch, struct span fields)
{
    refetch->upstream =
        upstream_open(&(struct upstream_params){.request = refetch->request,
                                                .omit = CACHE_CONDITIONS | RANGE_FIELDS,
                                                .fields = fields,
                                                .notify = refetch->writer.notify,
                                                .owner = refetch->writer.owner});
}

struct refetch *refetch_start(const struct refetch_params *params)
{
    struct refetch *refetch = must_allocate(sizeof *refetch);
    struct entry *entry = params->entry;
    ASSERT(params->sent || tier_of(entry)->is_sparse);
    *refetch = (struct refetch){.writer = {.notify = params->notify, .owner = params->owner},
                                .from = params->wanted.start,
                                .request = params->request,
                                .entry = entry,
                                .sent = params->sent,
                                .is_private = params->is_private,
                                .is_strong = !params->sent};
    refetch->may_store =
        params->may_store && refetch->is_strong && stored_length(entry) != LENGTH_UNKNOWN;
    struct range range = range_to_ask(refetch, params->wanted);
    SCRATCH_BUFFER(fields);
    SCRATCH_HEAD(head);
    if (range.end > 0)
        write_range(fields, range, stored_total(entry));
    if (refetch->is_strong)
        write_field(fields, SPAN("If-Range"),
                    validators_strong(stored_head(entry, head), time(NULL)));
    refetch->may_ask_for_whole = refetch->is_strong;
    ask(refetch, buffer_span(fields));
    return refetch;
}

static bool is_same_version(const struct refetch *refetch, const struct head *stored)
{
    const struct head *reply = &refetch->upstream->reply;
    if (!refetch->is_strong)
        return validators_select(reply, stored, time(NULL));
    /* A 206 may leave out Content-Encoding. Its total length then shows that the coding is the
     * same. */
    bool length_is_proof = reply->status == 206 && stored_total(refetch->entry) != LENGTH_UNKNOWN;
    return (length_is_proof ? validators_allow_resume : validators_prove_same)(reply, stored,
                                                                               time(NULL));
}

/* Does the reply hold the wanted bytes, of the same version as the entry? Sets `range` to the bytes
 * of the entry's body that the reply holds. */
static bool reply_fits(const struct refetch *refetch, struct range *range)
{
    const struct upstream_request *upstream = refetch->upstream;
    const struct entry *entry = refetch->entry;
    uint64_t total =
        framing_has_length(upstream->framing) ? upstream->framing.length : LENGTH_UNKNOWN;
    uint64_t entry_total = stored_total(entry);
    SCRATCH_HEAD(head);
    *range = (struct range){0, total == LENGTH_UNKNOWN ? entry_total : total};
    if (upstream->reply.status == 206 && entry->meta.status == 200
            ? !range_of_reply(&upstream->reply, range, &total) ||
                  !framing_fits(upstream->framing, range->end - range->start)
            : upstream->reply.status != entry->meta.status ||
                  (upstream->reply.status == 200 && reply_hints_at_range(&upstream->reply)))
        return false;
    if (entry_is_part(entry) && range->start != entry_part(entry).offset)
        return false;
    if (entry_total == LENGTH_UNKNOWN && range->end == total)
        range->end = LENGTH_UNKNOWN;
    *range = (struct range){range->start - entry_part(entry).offset,
                            range->end - entry_part(entry).offset};
    return (total == entry_total || total == LENGTH_UNKNOWN || entry_total == LENGTH_UNKNOWN) &&
           stored_has_same_final_url(entry, &upstream->provenance) &&
           range->start <= (refetch->is_strong ? refetch->from : 0) &&
           refetch->from <= range->end && is_same_version(refetch, stored_head(entry, head));
}

/* Asks once more, without a range. The origin may fail only at ranges, or another of its servers
 * may answer this time. */
static enum refetch_state ask_for_whole(struct refetch *refetch)
{
    refetch->may_ask_for_whole = refetch->may_store = false;
    upstream_close(refetch->upstream);
    ask(refetch, SPAN(""));
    return REFETCH_ASKING;
}

static enum refetch_state take_reply(struct refetch *refetch)
{
    const struct upstream_request *upstream = refetch->upstream;
    int status = upstream->reply.status;
    struct range range;
    enum uncacheable_reason uncacheable_reason = storing_check(refetch->request, upstream);
    bool reply_is_private = uncacheable_reason == UNCACHEABLE_PRIVATE ||
                            uncacheable_reason == UNCACHEABLE_NO_STORE ||
                            uncacheable_reason == UNCACHEABLE_AUTHORIZATION;
    /* A personal body must not go out under a head that has said that it can be shared. A strong
     * validator would show that it is the shared body all the same. */
    if (!reply_fits(refetch, &range) ||
        (reply_is_private && !refetch->is_strong && !refetch->is_private)) {
        if (status < 400 || status == 404 || status == 410 || status == 416)
            update_remove_entry(refetch->entry);
        return refetch->may_ask_for_whole ? ask_for_whole(refetch) : REFETCH_FAILED;
    }
    refetch->writer.at = range.start;
    refetch->writer.end = range.end;
    refetch->may_store &= status == 206 && !reply_is_private;
    if (refetch->may_store)
        writer_open_gap(&refetch->writer, refetch->entry, range);
    return refetch->is_strong ? REFETCH_READY : REFETCH_COMPARING;
}

/* Hashes the bytes of the new body that the client already has, and compares the digests. */
static enum refetch_state compare(struct refetch *refetch)
{
    ASSERT(refetch->sent);
    const struct ranges *runs = &refetch->sent->runs;
    struct writer *writer = &refetch->writer;
    if (!refetch->digest)
        refetch->digest = digest_state_new();
    for (const struct range *run = runs->items; run < runs->items + runs->count; run++) {
        while (writer->at < run->end) {
            struct span data = writer_relay(writer, refetch->upstream,
                                            writer->at > run->start ? writer->at : run->start);
            if (data.length == 0)
                return refetch->upstream->state == UPSTREAM_READING ? REFETCH_COMPARING
                                                                    : REFETCH_FAILED;
            data = span_at_most(data, run->end - writer->at);
            XXH3_64bits_update(refetch->digest, data.data, data.length);
            upstream_consume(refetch->upstream, data.length);
            writer->at += data.length;
        }
    }
    return XXH3_64bits_digest(refetch->digest) == XXH3_64bits_digest(refetch->sent->digest)
               ? REFETCH_READY
               : REFETCH_FAILED;
}

void refetch_advance(struct refetch *refetch)
{
    if (refetch->state == REFETCH_ASKING && refetch->upstream->state != UPSTREAM_AWAITING)
        refetch->state = refetch->upstream->has_reply ? take_reply(refetch) : REFETCH_FAILED;
    if (refetch->state == REFETCH_COMPARING)
        refetch->state = compare(refetch);
    if (refetch->writer.state == WRITER_STORING)
        writer_pump(&refetch->writer, refetch->upstream);
}

void refetch_free(struct refetch *refetch)
{
    if (!refetch)
        return;
    writer_close(&refetch->writer);
    upstream_close(refetch->upstream);
    XXH3_freeState(refetch->digest);
    free(refetch);
}
