#include "server/proxy/cache/writer.h"

#include "server/io/memory.h"
#include "server/proxy/cache/parts.h"
#include "server/proxy/proxy.h"
#include "server/proxy/waiting.h"

static void end_fill(struct writer *writer, enum refusal refusal)
{
    if (refusal)
        fill_abandon(writer->fill);
    writer->listed = !refusal && fill_finish(writer->fill);
    writer->refusal = refusal || writer->listed ? refusal : REFUSAL_OVERTAKEN;
    free(writer->fill);
    writer->fill = NULL;
    waiting_wake(body_take_waiters(body_of(writer->entry)));
}

bool writer_open(struct writer *writer, const struct draft *draft, const struct entry *first_part)
{
    struct fill *fill = must_have(aligned_alloc(alignof(struct fill), sizeof *fill));
    *writer = (struct writer){.refusal = REFUSAL_NO_ROOM};
    bool begun = fill_begin(fill, &proxy.store, draft);
    if (begun && (!first_part || parts_copy(fill, first_part, 0))) {
        *writer = (struct writer){.fill = fill, .entry = entry_hold(fill->entry)};
        return true;
    }
    if (begun)
        fill_abandon(fill);
    free(fill);
    return false;
}

static enum refusal append(struct writer *writer, struct call *call, struct span data)
{
    const struct body *body = writer->fill->body;
    if (body->length == LENGTH_UNKNOWN && body->filled + data.length > live_settings()->max_object)
        return REFUSAL_TOO_LARGE;
    if (data.length > body->length - body->filled)
        return REFUSAL_PART;
    size_t taken = fill_append(writer->fill, bytes_of(data));
    call_consume(call, taken);
    return taken < data.length ? REFUSAL_NO_ROOM : REFUSAL_NONE;
}

void writer_pump(struct writer *writer, struct call *call)
{
    struct body *body = writer->fill->body;
    enum refusal refusal = REFUSAL_NONE;
    for (struct span data; !refusal && (data = call_peek(call)).length > 0;)
        refusal = append(writer, call, data);
    if (refusal) {
        end_fill(writer, refusal);
    } else if (call->state != CALL_READING) {
        bool whole = body->length == LENGTH_UNKNOWN || body->length == body->filled;
        end_fill(writer, call->state == CALL_DONE && whole ? REFUSAL_NONE : REFUSAL_CUT);
    } else if (!writer->fill->published) {
        writer->listed = fill_publish(writer->fill);
    } else {
        waiting_wake(body_take_waiters(body));
    }
}

void writer_close(struct writer *writer)
{
    if (writer->fill)
        end_fill(writer, REFUSAL_CUT);
    entry_drop(&writer->entry);
}
