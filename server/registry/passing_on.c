#include "server/registry/passing_on.h"

#include "server/cache/lookup.h"
#include "server/cache/storing.h"
#include "server/http/range.h"
#include "server/http/validators.h"

enum {
    NEAR_START_MAX =
        1024 * 1024, /* a range that begins within this comes soon in a whole download */
    SMALL_FILE_MAX = 16 * 1024 * 1024,
    WHOLE_FETCH_GAP_MS = 60 * 1000, /* several ranges of a file start only one fetch of the whole */
};

/* Would the client's range be long in coming if the file were fetched from its start? */
static bool is_far_range(const struct request *request)
{
    struct ranges ranges;
    if (registry_request(request)->target.path.class == PATH_INDEX ||
        ranges_of_request(&request->head, INT64_MAX, &ranges) != RANGE_PARTS ||
        ranges.items[ranges.count - 1].start <= NEAR_START_MAX)
        return false;
    struct cached_copy copy = copies_choose(request, COPY_TO_CONFIRM_AS_CLIENT);
    bool is_stored = copy.entry && body_of(copy.entry)->state == BODY_COMPLETE;
    copy_release(&copy);
    return !is_stored;
}

bool is_only_passed_on(const struct upstream_params *params)
{
    const struct request *request = params->request;
    if (request->method == METHOD_HEAD && !params->as_get)
        return true;
    if (!params->may_use_stored)
        return request->bypasses_cache;
    if (params_fills_gap(params))
        return request->head.present & HAS(RANGE);
    return request->head.present & (HAS(RANGE) | CACHE_CONDITIONS) &&
           (storing_hit_for_miss(request) == UNCACHEABLE_TOO_LARGE ||
            (!params->as_get && is_far_range(request)));
}

void fetch_small_file_whole(const struct registry_source *source,
                            const struct upstream_request *upstream)
{
    const struct request *request = source->params.request;
    if (!source->params.may_use_stored || upstream->reply.status != 206 ||
        upstream->next_hop.kind == NEXT_PEER)
        return;
    struct lookup lookup = lookup_request(request);
    if (lookup.handling == FORWARD_URI_MISS &&
        content_of_reply(upstream, target_of(source)).length <= SMALL_FILE_MAX &&
        !storing_hit_for_miss(request) &&
        record_read(RECORD_WHOLE_FETCH_STARTED, request->hash).age_ms > WHOLE_FETCH_GAP_MS) {
        record_write(RECORD_WHOLE_FETCH_STARTED, request->hash, NULL);
        source_start_in_background(source, (struct background_job){0});
    }
    entry_drop(&lookup.entry);
}

bool is_storable_after_all(const struct registry_source *source)
{
    const struct request *request = source->params.request;
    return source->passes_request_on && request->method == METHOD_GET &&
           source->probe->answer == ANSWER_NEW_CONTENT &&
           source->probe->upstream->reply.status == 200 &&
           source->anonymous != ANSWER_NEW_CONTENT && !source->params.cached_entry &&
           source->params.may_use_stored && !storing_hit_for_miss(request) &&
           !copies_have_content(request, OWNER_NONE);
}
