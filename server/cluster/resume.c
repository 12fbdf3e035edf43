#include "server/cluster/resume.h"

#include <inttypes.h>
#include <time.h>

#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/origin/upstream.h"
#include "shm/base/sizes.h"

void resume_note(struct resume *resume, struct span data)
{
    if (!resume->digest)
        XXH3_64bits_reset(resume->digest = must_have(XXH3_createState()));
    XXH3_64bits_update(resume->digest, data.data, data.length);
    resume->length += data.length;
}

struct call *resume_begin(struct resume *resume, struct call *broken, struct order order)
{
    struct buffer fields = {0};
    struct span validator = validators_strong(&broken->reply, time(NULL));
    resume_note(resume, SPAN(""));
    resume->broken = broken;
    resume->expected = XXH3_64bits_digest(resume->digest);
    XXH3_64bits_reset(resume->digest);
    if (broken->reply.status == 200 && broken->framing.kind == FRAMING_LENGTH &&
        validator.length > 0) {
        buffer_printf(&fields, "Range: bytes=%" PRIu64 "-\r\n", resume->length);
        write_field(&fields, SPAN("If-Range"), validator);
        order.fields = buffer_span(&fields);
        order.omit |= CACHE_CONDITIONS | HAS(RANGE) | HAS(IF_RANGE);
    }
    struct call *call = upstream_open(&order);
    buffer_free(&fields);
    return call;
}

static bool is_the_rest(const struct resume *resume, const struct call *call)
{
    struct range range;
    uint64_t total;
    return range_of_reply(&call->reply, &range, &total) && range.start == resume->length &&
           range.end == total && total == resume->broken->framing.length &&
           validators_continue(&call->reply, &resume->broken->reply, time(NULL));
}

bool resume_fits(struct resume *resume, const struct call *call)
{
    const struct call *broken = resume->broken;
    if (call->reply.status == 206 && broken->reply.status == 200)
        return is_the_rest(resume, call);
    resume->to_skip = resume->length;
    return call->reply.status == broken->reply.status &&
           span_equals(head_value(&call->reply, FIELD_CONTENT_RANGE),
                       head_value(&broken->reply, FIELD_CONTENT_RANGE)) &&
           (!framing_has_length(call->framing) || !framing_has_length(broken->framing) ||
            call->framing.length == broken->framing.length) &&
           validators_select(&call->reply, &broken->reply, time(NULL));
}

bool resume_skip(struct resume *resume, struct call *call)
{
    for (struct span data; resume->to_skip > 0 && (data = call_peek(call)).length > 0;) {
        size_t length = size_at_most(data.length, resume->to_skip);
        XXH3_64bits_update(resume->digest, data.data, length);
        call_consume(call, length);
        if ((resume->to_skip -= length) == 0)
            return XXH3_64bits_digest(resume->digest) == resume->expected;
    }
    return resume->to_skip == 0 || call->state == CALL_READING;
}

void resume_close(struct resume *resume)
{
    XXH3_freeState(resume->digest);
    if (resume->broken)
        call_close(resume->broken);
}
