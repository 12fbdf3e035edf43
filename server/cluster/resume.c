/* Asks for the rest of a broken body, and checks that the two parts belong together. */
#include "server/cluster/resume.h"

#include <inttypes.h>
#include <time.h>

#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/origin/origin_request.h"
#include "server/proxy/sent_digest.h"
#include "shm/base/sizes.h"

void resume_record_bytes(struct resume *resume, struct span data)
{
    if (!resume->digest)
        resume->digest = digest_state_new();
    XXH3_64bits_update(resume->digest, data.data, data.length);
    resume->length += data.length;
}

void resume_begin(struct resume *resume, struct upstream_request *broken)
{
    ASSERT(!resume->broken && resume->to_skip == 0);
    resume_record_bytes(resume, SPAN("")); /* creates the digest if no byte has come */
    resume->broken = broken;
    resume->expected = XXH3_64bits_digest(resume->digest);
    XXH3_64bits_reset(resume->digest);
}

/* Returns the validator under which the missing range can be asked for, which is empty if it
 * cannot. */
static struct span range_validator(const struct upstream_request *broken)
{
    return broken->reply.status == 200 && broken->framing.kind == FRAMING_LENGTH
               ? validators_strong(&broken->reply, time(NULL))
               : SPAN("");
}

bool resume_is_nearly_complete(const struct resume *resume)
{
    enum {
        NEARLY_COMPLETE_DIVISOR = 20
    };
    uint64_t total = resume->broken->framing.length;
    return range_validator(resume->broken).length > 0 &&
           total - resume->length <= total / NEARLY_COMPLETE_DIVISOR;
}

struct upstream_request *resume_ask_origin(const struct resume *resume,
                                           struct upstream_params params)
{
    struct buffer fields = {0};
    struct span validator = range_validator(resume->broken);
    if (validator.length > 0) {
        buffer_printf(&fields, "Range: bytes=%" PRIu64 "-\r\n", resume->length);
        write_field(&fields, SPAN("If-Range"), validator);
        params.fields = buffer_span(&fields);
        params.omit |= CACHE_CONDITIONS | HAS(RANGE) | HAS(IF_RANGE);
    }
    struct upstream_request *upstream = origin_request_open(&params);
    buffer_free(&fields);
    return upstream;
}

/* Does a 206 reply hold exactly the missing end of the same representation? */
static bool is_the_rest(const struct resume *resume, const struct upstream_request *upstream)
{
    struct range range;
    uint64_t total;
    return range_of_reply(&upstream->reply, &range, &total) && range.start == resume->length &&
           range.end == total && total == resume->broken->framing.length &&
           validators_allow_resume(&upstream->reply, &resume->broken->reply, time(NULL));
}

bool resume_accepts_reply(struct resume *resume, const struct upstream_request *upstream)
{
    ASSERT(resume->broken && upstream->has_reply);
    ASSERT(resume->to_skip == 0);
    const struct upstream_request *broken = resume->broken;
    if (upstream->reply.status == 206 && broken->reply.status == 200)
        return is_the_rest(resume, upstream);
    resume->to_skip = resume->length;
    return upstream->reply.status == broken->reply.status &&
           span_equals(head_value(&upstream->reply, FIELD_CONTENT_RANGE),
                       head_value(&broken->reply, FIELD_CONTENT_RANGE)) &&
           (!framing_has_length(upstream->framing) || !framing_has_length(broken->framing) ||
            upstream->framing.length == broken->framing.length) &&
           validators_select(&upstream->reply, &broken->reply, time(NULL));
}

bool resume_skip(struct resume *resume, struct upstream_request *upstream)
{
    ASSERT(resume->broken && resume->to_skip <= resume->length);
    for (struct span data; resume->to_skip > 0 && (data = upstream_peek(upstream)).length > 0;) {
        size_t length = size_at_most(data.length, resume->to_skip);
        XXH3_64bits_update(resume->digest, data.data, length);
        upstream_consume(upstream, length);
        if ((resume->to_skip -= length) == 0)
            return XXH3_64bits_digest(resume->digest) == resume->expected;
    }
    return resume->to_skip == 0 || upstream->state == UPSTREAM_READING;
}

void resume_close(struct resume *resume)
{
    XXH3_freeState(resume->digest);
    if (resume->broken)
        upstream_close(resume->broken);
}
