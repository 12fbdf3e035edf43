#include "tests/model/oracle.h"

#include <stdlib.h>
#include <string.h>

#include "shm/base/clock.h"
#include "tests/support/text.h"

/* A write or a purge that has returned. */
struct floor {
    struct step step;
    unsigned version;
    int64_t at_ms;
};

static const struct scenario *scenario;
static struct round present, previous;
static struct conditions before;
static int64_t began_ms;
static struct floor floors[ROUNDS_MAX * CLIENTS];
static size_t floor_count;
/* The first so many have reached every node of a cluster. */
static size_t spread_count;
/* The latest version of each resource that a damaged or failing disk may have had. */
static unsigned damaged_versions[RESOURCES];

void oracle_open(const struct scenario *of)
{
    scenario = of;
}

static bool is_anyone_absent(void)
{
    return before.nodes[0].absent || before.nodes[1].absent || before.nodes[2].absent;
}

/* A registry heeds only a rule that blocks or bypasses. */
static struct rules in_effect(struct rules rules)
{
    return scenario->setup.registry && rules.lifetime < RULE_BYPASS
               ? (struct rules){RULE_REVALIDATE, .follow = true, .block_target = rules.block_target}
               : rules;
}

static void note_damage(void)
{
    bool is_damaging = previous.event == EVENT_DAMAGE;
    for (unsigned node = 0; node < NODES; node++)
        is_damaging |= before.nodes[node].disk_fails;
    for (size_t i = 0; i < RESOURCES && is_damaging; i++)
        damaged_versions[i] = origins.versions[i];
}

void oracle_begin_round(const struct round *round, const struct conditions *conditions)
{
    previous = present;
    present = *round;
    note_damage();
    before = *conditions;
    present.rules = in_effect(present.rules);
    before.rules = in_effect(before.rules);
    began_ms = clock_ms();
    bool calm = scenario->setup.topology == TOPOLOGY_CLUSTER && !is_anyone_absent() &&
                !before.redis_is_away &&
                began_ms > before.disturbed_ms + REJOIN_MS + PURGE_DELAY_MS;
    while (calm && spread_count < floor_count &&
           floors[spread_count].at_ms + PURGE_DELAY_MS < began_ms)
        spread_count++;
}

void oracle_note_floor(const struct step *step, unsigned version)
{
    floors[floor_count++] = (struct floor){*step, version, clock_ms()};
}

static bool is_holder(const struct step *step)
{
    return scenario->setup.topology == TOPOLOGY_LEASES && step->node == 1;
}

static bool may_be_offline(unsigned node)
{
    return before.nodes[node].offline || (present.event == EVENT_OFFLINE && present.node == node);
}

static bool binds(size_t index, const struct step *read)
{
    const struct step *step = &floors[index].step;
    bool same_host = step->host % 2 == read->host % 2 || step->action >= ACTION_PURGE_TAG;
    /* To a holder the grantor is an origin, and one that is offline serves what it has without a
     * lease. */
    bool is_leased = is_holder(read) && !may_be_offline(read->node);
    bool arrived = step->node == read->node || is_leased || index < spread_count;
    return step->resource == read->resource && same_host && arrived;
}

static unsigned floor_for(const struct step *read)
{
    unsigned version = 0;
    for (size_t i = 0; i < floor_count; i++)
        if (binds(i, read) && floors[i].version > version)
            version = floors[i].version;
    return version;
}

/* Is a server that the step depends on away, offline or being stopped? */
static bool is_disrupted(const struct step *step)
{
    bool stops = (present.event >= EVENT_RESTART && present.event <= EVENT_OFFLINE) ||
                 present.event == EVENT_ABSENCE;
    for (unsigned node = is_holder(step) ? 0 : step->node; node <= step->node; node++)
        if (before.nodes[node].absent || before.nodes[node].offline ||
            (stops && present.node == node) ||
            (previous.event == EVENT_KILL_CHILD && previous.node == node))
            return true;
    return false;
}

/* A fetch that a client left may last into the next round. */
static bool origin_is_well(const struct step *step)
{
    return present.health <= ORIGIN_SLOW && previous.health <= ORIGIN_SLOW && !is_disrupted(step);
}

static const char *judge_part(struct object object, const char *range, const char *data,
                              size_t length, bool complete)
{
    char *rest;
    size_t first = strtoul(range + strlen("bytes "), &rest, 10);
    size_t end = strtoul(rest + 1, &rest, 10) + 1;
    if (strtoull(rest + 1, NULL, 10) != object_size(object) || end > object_size(object))
        return "1: a range of another length of object";
    length = length < end - first ? length : end - first;
    if (!pattern_matches(data, object_seed(object), first, length))
        return "1: bytes of another version";
    return complete && length < end - first ? "1: a range is short" : NULL;
}

static const char *judge_ranges(const struct step *step, struct message reply, struct object object)
{
    static const char label[] = "Content-Range: ";
    const char *range = field(reply, "Content-Range");
    if (step->action != ACTION_RANGE && step->action != ACTION_TWO_RANGES)
        return "1: a part, for a request for the whole";
    if (*range)
        return strtoull(range + strlen("bytes "), NULL, 10) != step->first
                   ? "1: another range than the one asked for"
                   : judge_part(object, range, reply.body, reply.length, reply.complete);
    const char *fault =
        reply.complete && count_in(reply.body, label) != 2 ? "1: not two parts" : NULL;
    for (const char *part = reply.body, *data;
         !fault && (part = strstr(part, label)) && (data = strstr(part, "\r\n\r\n")); part = data)
        fault =
            judge_part(object, part + strlen(label), data + 4, strlen(data + 4), reply.complete);
    return fault;
}

static const char *judge_bytes(const struct step *step, struct message reply, struct object object)
{
    const char *length = field(reply, "Content-Length");
    bool varies = scenario->resources[step->resource].varies;
    if (object.resource != step->resource || object.variant != (varies ? step->variant : 0))
        return "1: another resource or variant";
    if (reply.status == 206)
        return judge_ranges(step, reply, object);
    if (reply.status != 200)
        return NULL;
    if (!pattern_matches(reply.body, object_seed(object), 0, reply.length))
        return "1: bytes of another version";
    bool has_body = !step_is_head(step) && step->action != ACTION_LEAVE;
    return (*length && strtoull(length, NULL, 10) != object_size(object)) ||
                   (has_body && reply.complete && reply.length != object_size(object))
               ? "1: a part is passed off as the whole"
               : NULL;
}

/* The one excuse: the rest was not to be had here, and the origin has that version no longer, or
 * not for this user. */
static bool may_be_cut(const struct step *step, struct object object)
{
    bool is_upset = present.event || (previous.event && previous.event != EVENT_PAUSE);
    if (object.owner && object.owner != step->user + 1)
        return before.damaged || is_upset;
    return object.version != origins.versions[object.resource] &&
           (object.version <= damaged_versions[object.resource] || is_upset ||
            began_ms < before.disturbed_ms + DOWNLOAD_MS ||
            began_ms < origins.changed_ms[object.resource] + DOWNLOAD_MS);
}

static bool is_expected(const struct step *step, const struct rules *rules, int status)
{
    enum redirect redirect = scenario->resources[step->resource].redirect;
    if (rules->lifetime == RULE_BLOCK || (redirect && rules->follow && rules->block_target))
        return status == 403;
    if (redirect && !rules->follow)
        return status == (redirect == REDIRECT_PERMANENT ? 301 : 302);
    if (step->action == ACTION_RANGE || step->action == ACTION_TWO_RANGES)
        return status == 200 || status == 206 || status == 416;
    return status == 200 || (status == 304 && step->action == ACTION_CONDITIONAL);
}

static bool must_be_latest(const struct step *step, const struct rules *rules, int status)
{
    const struct resource *resource = &scenario->resources[step->resource];
    bool is_demanded = step->action == ACTION_NO_CACHE || step->action == ACTION_HEAD_NO_CACHE;
    if (is_holder(step) || rules->lifetime == RULE_LONG_TTL)
        return !is_holder(step) && is_demanded;
    /* With ttl = 0, the origin's stale-while-revalidate still holds. */
    if (rules->lifetime == RULE_ZERO_TTL && resource->caching == CACHING_STALE_WHILE_REVALIDATE)
        return false;
    return is_demanded || rules->lifetime != RULE_NONE ||
           resource->redirect == REDIRECT_TEMPORARY ||
           (status != 301 &&
            (resource->caching == CACHING_NO_CACHE || resource->caching == CACHING_EXPIRED));
}

/* A registry lets a request share a download that was under way when the origin changed. */
static bool may_share_older_download(const struct step *step, struct message reply)
{
    return scenario->setup.registry && strstr(field(reply, "Cache-Status"), "collapsed") &&
           began_ms < origins.changed_ms[step->resource] + DOWNLOAD_MS;
}

static const char *judge_service(const struct step *step, const struct result *result,
                                 const struct object *object)
{
    int status = result->reply.status;
    bool reloads = present.event == EVENT_RELOAD;
    if (!is_expected(step, &before.rules, status) &&
        !(reloads && is_expected(step, &present.rules, status)))
        return status && status < 400 ? "5: the rules call for another answer"
                                      : "2: refused while the origin is well";
    if (!result->reply.complete && !(object && may_be_cut(step, *object)))
        return "2: cut while the origin is well";
    if (object && !reloads && object->version < result->version_before &&
        must_be_latest(step, &before.rules, status) &&
        !may_share_older_download(step, result->reply))
        return "5: a copy is used that had to be revalidated";
    return NULL;
}

static const char *judge_object(const struct step *step, struct message reply, struct object object)
{
    bool shared = before.rules.share_private ||
                  (present.event == EVENT_RELOAD && present.rules.share_private);
    /* To a registry, what is given to somebody with no login is public. */
    shared |= scenario->setup.registry && object.owner == 1;
    if (object.version < floor_for(step))
        return text("3: version %u, after a write or purge of %u", object.version, floor_for(step));
    if (object.owner && object.owner != step->user + 1 && !shared)
        return "4: another user's object";
    if (strstr(field(reply, "Set-Cookie"), TARGET_COOKIE))
        return "4: another host's cookie";
    return reply.status == 301 || reply.status == 302 ? NULL : judge_bytes(step, reply, object);
}

const char *oracle_judge(const struct step *step, const struct result *result)
{
    if (!step_reads(step))
        return NULL;
    struct object object;
    bool named = object_of_reply(result->reply, &object);
    const char *fault = named ? judge_object(step, result->reply, object) : NULL;
    if (!fault && !named && result->reply.status / 100 == 2)
        fault = "1: a reply that no origin sent";
    if (!fault && origin_is_well(step))
        fault = judge_service(step, result, named ? &object : NULL);
    return fault ? text("promise %s\n%s got %zu bytes%s after:\n%s", fault, step_describe(step),
                        result->reply.length, result->reply.complete ? "" : ", cut,",
                        result->reply.head)
                 : NULL;
}
