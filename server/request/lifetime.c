#include "server/request/lifetime.h"

#include "server/config/rules.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

struct moment moment_now(void)
{
    return (struct moment){.boot_ns = clock_ns(), .wall_seconds = time(NULL)};
}

static bool may_be_lengthened(int status)
{
    return status / 100 == 2 || status == 301 || status == 308;
}

static struct heuristic heuristic_of(const struct rule_config *rule, int status)
{
    const struct live_settings *live = live_settings();
    int64_t most = rule->heuristic_max != TIME_UNSET ? rule->heuristic_max : live->heuristic_max_ms;
    bool has_least = rule->heuristic_min != TIME_UNSET && may_be_lengthened(status);
    return (struct heuristic){.millionths = rule->heuristic != SHARE_UNSET ? rule->heuristic
                                                                           : live->heuristic,
                              .max_seconds = most / 1000,
                              .min_seconds = has_least ? rule->heuristic_min / 1000 : 0};
}

struct freshness lifetime_by_origin(const struct rule_config *rule, const struct head *reply,
                                    const struct directives *directives, struct moment requested)
{
    struct timing timing = {.requested_at = requested.wall_seconds,
                            .delay_ms = clock_ms() - requested.boot_ns / 1000000};
    return freshness_of_reply(reply, directives, timing, heuristic_of(rule, reply->status));
}

void lifetime_apply_rule(const struct rule_config *rule, int status, struct freshness *freshness)
{
    bool lasting = may_be_lengthened(status);
    int64_t age = freshness->age_ms / 1000;
    int64_t left = freshness->lifetime - age;
    int64_t least = rule->ttl != TIME_UNSET ? rule->ttl : rule->min_ttl;
    int64_t most = rule->ttl != TIME_UNSET ? rule->ttl : rule->max_ttl;
    if (lasting && least > 0 && left < (least + 999) / 1000)
        freshness->lifetime = age + (least + 999) / 1000;
    if (most != TIME_UNSET && left > (most + 999) / 1000)
        freshness->lifetime = most ? age + (most + 999) / 1000 : 0;
    if (rule->revalidate || rule->consistency == CONSISTENCY_POLL)
        *freshness = (struct freshness){.age_ms = freshness->age_ms, .never_stale = true};
}

uint32_t lifetime_settings_hash(const struct rule_config *rule)
{
    if (rule->ttl != TIME_UNSET || rule_asks_for_leases(rule))
        return rule_mark(rule);
    uint64_t mark = rule_mark_add(rule_mark(rule), live_settings()->heuristic);
    return (uint32_t)(rule_mark_add(mark, live_settings()->heuristic_max_ms) >> 32) | 1;
}

struct freshness lifetime_from_birth(const struct request *request, const struct head *reply)
{
    struct directives directives = directives_of_reply(reply, request->site != NULL);
    struct freshness freshness =
        lifetime_by_origin(request->rule, reply, &directives, moment_now());
    freshness.age_ms = 0;
    lifetime_apply_rule(request->rule, reply->status == 304 ? 200 : reply->status, &freshness);
    return freshness;
}
