#include "server/registry/mirrors.h"

#include "server/access/access.h"

#include "server/http/date.h"
#include "server/registry/access_records.h"
#include "server/registry/upstream_health.h"
#include "server/request/scratch.h"

static bool may_stand_in(const struct request *request, size_t mirror)
{
    SCRATCH_BUFFER(text);
    struct target target = registry_request(request)->target;
    struct url url;
    target.server = mirror;
    target_write_url(text, &target);
    /* What was to come over TLS must not come without it. */
    return !url_parse(buffer_span(text), &url) && url.secure >= request->url.secure &&
           access_admits_configured_url(&url, &(struct failure){0}) &&
           health_of(request, mirror) == HEALTH_UP;
}

size_t mirror_after(const struct request *request, size_t server)
{
    const struct target *target = &registry_request(request)->target;
    /* A mirror may still have what the upstream has withdrawn. */
    if (!target_is_on_upstream(target) || target_is_alias(target) || name_is_withdrawn(request))
        return NO_MIRROR;
    for (size_t mirror = server == target->server ? 0 : server + 1;
         mirror < target->registry->mirror_count; mirror++)
        if (mirror != target->server && may_stand_in(request, mirror))
            return mirror;
    return NO_MIRROR;
}

bool mirrors_are_all_silent(const struct request *request)
{
    size_t own = registry_request(request)->target.server;
    return health_of(request, own) != HEALTH_UP && mirror_after(request, own) == NO_MIRROR;
}

static bool is_older(const struct head *reply, const struct head *than)
{
    int64_t date;
    int64_t other;
    return head_date(reply, FIELD_LAST_MODIFIED, time(NULL), &date) &&
           head_date(than, FIELD_LAST_MODIFIED, time(NULL), &other) && date < other;
}

enum answer answer_of_mirror(enum answer answer, const struct upstream_request *upstream,
                             const struct content_info *expected)
{
    bool lags = answer == ANSWER_NEW_CONTENT && expected && expected->evidence != EVIDENCE_NONE &&
                is_older(&upstream->reply, expected->head);
    return answer == ANSWER_DENIED || lags ? ANSWER_OUTAGE : answer;
}
