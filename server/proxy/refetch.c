#include "server/proxy/refetch.h"

#include "server/cache/stored.h"
#include "server/cache/storing.h"
#include "server/cache/update.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/request/context.h"

static struct head scratch_head;

static XXH3_state_t *new_digest(void)
{
    XXH3_state_t *digest = must_have(XXH3_createState());
    XXH3_64bits_reset(digest);
    return digest;
}

struct proof *proof_new(void)
{
    struct proof *proof = must_allocate(sizeof *proof);
    proof->digest = new_digest();
    return proof;
}

struct proof *proof_of_stored(const struct entry *entry)
{
    struct proof *proof = proof_new();
    struct body_reader reader = body_open(&proxy.segment->pool, entry);
    for (struct bytes piece; (piece = body_read(&reader, UINT64_MAX)).length > 0;)
        proof_add(proof, reader.offset - piece.length, span_of(piece));
    return proof;
}

void proof_add(struct proof *proof, uint64_t offset, struct span data)
{
    struct ranges *runs = &proof->runs;
    if (runs->count == 0 || runs->items[runs->count - 1].end != offset) {
        assert(runs->count < RANGES_MAX);
        runs->items[runs->count++].start = offset;
    }
    runs->items[runs->count - 1].end = offset + data.length;
    XXH3_64bits_update(proof->digest, data.data, data.length);
}

void proof_free(struct proof *proof)
{
    if (proof)
        XXH3_freeState(proof->digest);
    free(proof);
}

/* Which bytes of the representation to ask for; empty for all. */
static struct range range_to_ask(struct rescue *rescue, struct range wanted)
{
    const struct entry *entry = rescue->entry;
    if (!rescue->is_strong)
        return entry_is_part(entry) ? stored_range(entry) : (struct range){0};
    /* It may have had all its bytes, and a range that begins at the end would be refused. */
    if (stored_length(entry) == LENGTH_UNKNOWN && wanted.start > 0)
        wanted.start--;
    struct range gap = rescue->may_store ? tier->find_gap(entry, wanted) : (struct range){0};
    rescue->may_store = gap.start <= wanted.start && wanted.start < gap.end;
    return rescue->may_store ? gap : wanted;
}

struct rescue *rescue_start(const struct rescue_order *order)
{
    struct rescue *rescue = must_allocate(sizeof *rescue);
    struct entry *entry = order->entry;
    *rescue = (struct rescue){.writer = {.notify = order->notify, .owner = order->owner},
                              .from = order->wanted.start,
                              .request = order->request,
                              .entry = entry,
                              .proof = order->proof,
                              .is_strong = !order->proof};
    rescue->may_store =
        order->may_store && rescue->is_strong && stored_length(entry) != LENGTH_UNKNOWN;
    struct range range = range_to_ask(rescue, order->wanted);
    struct buffer fields = {0};
    if (range.end > 0)
        write_range(&fields, range, stored_total(entry));
    if (rescue->is_strong)
        write_field(&fields, SPAN("If-Range"),
                    validators_strong(stored_head(entry, &scratch_head), time(NULL)));
    rescue->call = call_open(&(struct order){.request = order->request,
                                             .omit = CACHE_CONDITIONS | RANGE_FIELDS,
                                             .fields = buffer_span(&fields),
                                             .notify = order->notify,
                                             .owner = order->owner});
    buffer_free(&fields);
    return rescue;
}

/* The head that has gone out says that the body may be shared. */
static bool is_still_shared(const struct rescue *rescue)
{
    struct draft unused;
    enum refusal refusal =
        intake_draft(rescue->request, &rescue->call->reply, LENGTH_UNKNOWN, moment_now(), &unused);
    return refusal != REFUSAL_PRIVATE && refusal != REFUSAL_NO_STORE &&
           (refusal != REFUSAL_AUTHORIZATION || rescue->is_strong);
}

/* Sets which bytes of the entry's body the reply holds. */
static bool reply_fits(const struct rescue *rescue, struct range *range)
{
    const struct call *call = rescue->call;
    const struct entry *entry = rescue->entry;
    const struct head *head = stored_head(entry, &scratch_head);
    uint64_t total = framing_has_length(call->framing) ? call->framing.length : LENGTH_UNKNOWN;
    uint64_t known_total = stored_total(entry);
    *range = (struct range){0, total == LENGTH_UNKNOWN ? known_total : total};
    if (call->reply.status == 206 && entry->facts.status == 200
            ? !range_of_reply(&call->reply, range, &total) ||
                  !framing_fits(call->framing, range->end - range->start)
            : call->reply.status != entry->facts.status)
        return false;
    if (entry_is_part(entry) && range->start != entry_part(entry).offset)
        return false;
    if (known_total == LENGTH_UNKNOWN && range->end == total)
        range->end = LENGTH_UNKNOWN;
    *range = (struct range){range->start - entry_part(entry).offset,
                            range->end - entry_part(entry).offset};
    return (total == known_total || total == LENGTH_UNKNOWN || known_total == LENGTH_UNKNOWN) &&
           (!rescue->is_strong || stored_is_from(entry, &call->provenance)) &&
           range->start <= (rescue->is_strong ? rescue->from : 0) && rescue->from <= range->end &&
           (rescue->is_strong ? validators_continue : validators_select)(&call->reply, head,
                                                                         time(NULL));
}

static enum rescue_state take_reply(struct rescue *rescue)
{
    const struct call *call = rescue->call;
    int status = call->reply.status;
    struct range range;
    if (!reply_fits(rescue, &range) || !is_still_shared(rescue)) {
        if (status < 400 || status == 404 || status == 410 || status == 416)
            stored_remove(rescue->entry);
        return RESCUE_FAILED;
    }
    rescue->writer.at = range.start;
    rescue->writer.end = range.end;
    if (rescue->may_store && status == 206)
        writer_open_gap(&rescue->writer, rescue->entry, range);
    return rescue->is_strong ? RESCUE_READY : RESCUE_COMPARING;
}

static enum rescue_state compare(struct rescue *rescue)
{
    const struct ranges *runs = &rescue->proof->runs;
    struct writer *writer = &rescue->writer;
    if (!rescue->digest)
        rescue->digest = new_digest();
    for (const struct range *run = runs->items; run < runs->items + runs->count; run++) {
        while (writer->at < run->end) {
            struct span data = writer_relay(writer, rescue->call,
                                            writer->at > run->start ? writer->at : run->start);
            if (data.length == 0)
                return rescue->call->state == CALL_READING ? RESCUE_COMPARING : RESCUE_FAILED;
            data = span_at_most(data, run->end - writer->at);
            XXH3_64bits_update(rescue->digest, data.data, data.length);
            call_consume(rescue->call, data.length);
            writer->at += data.length;
        }
    }
    return XXH3_64bits_digest(rescue->digest) == XXH3_64bits_digest(rescue->proof->digest)
               ? RESCUE_READY
               : RESCUE_FAILED;
}

void rescue_advance(struct rescue *rescue)
{
    if (rescue->state == RESCUE_ASKING && rescue->call->state != CALL_AWAITING)
        rescue->state = rescue->call->has_reply ? take_reply(rescue) : RESCUE_FAILED;
    if (rescue->state == RESCUE_COMPARING)
        rescue->state = compare(rescue);
    if (rescue->writer.is_active)
        writer_pump(&rescue->writer, rescue->call);
}

void rescue_free(struct rescue *rescue)
{
    if (!rescue)
        return;
    writer_close(&rescue->writer);
    call_close(rescue->call);
    XXH3_freeState(rescue->digest);
    free(rescue);
}
