/* A scenario in words. */
#include <inttypes.h>

#include "tests/model/scenario.h"
#include "tests/support/text.h"

static const char *word_if(bool holds, const char *word)
{
    return holds ? text(", %s", word) : "";
}

const char *step_describe(const struct step *step)
{
    static const char *const actions[ACTIONS] = {"GET",
                                                 "HEAD",
                                                 "a range",
                                                 "two ranges",
                                                 "conditional GET",
                                                 "GET with no-cache",
                                                 "HEAD with no-cache",
                                                 "GET and leave",
                                                 "silent change",
                                                 "POST",
                                                 "PURGE",
                                                 "purge URL",
                                                 "purge prefix",
                                                 "purge host",
                                                 "purge tag",
                                                 "purge all"};
    bool ranged = step->action == ACTION_RANGE || step->action == ACTION_TWO_RANGES;
    return text("%s%s of /r/%u (node %u, host %u, user %u, variant %u)", actions[step->action],
                ranged ? text(" %zu+%zu", step->first, step->length) : "", step->resource,
                step->node, step->host, step->user, step->variant);
}

static const char *describe_rules(const struct rules *rules)
{
    static const char *const lifetimes[] = {"no lifetime", "ttl = 1h", "ttl = 0",
                                            "revalidate",  "bypass",   "block"};
    return text("%s%s%s%s%s%s", lifetimes[rules->lifetime],
                word_if(rules->share_private, "share_private"), word_if(rules->key, "key"),
                word_if(rules->follow, "follow_redirects"),
                word_if(rules->stop_downloads, "finish = no"),
                word_if(rules->block_target, "redirects' target blocked"));
}

static void print_resource(const struct resource *resource, size_t index, FILE *out)
{
    static const char *const validators[] = {"strong ETag", "weak ETag", "Last-Modified",
                                             "no validator"};
    static const char *const cachings[] = {"fresh",   "no-cache",
                                           "expired", "stale-while-revalidate",
                                           "private", "private in even versions"};
    static const char *const redirects[] = {"", ", behind a 302", ", behind a 301",
                                            ", behind a private 302"};
    fprintf(out, "/r/%zu: %zu or %zu bytes, %s, %s%s%s%s%s\n", index, resource->sizes[0],
            resource->sizes[1], validators[resource->validator], cachings[resource->caching],
            redirects[resource->redirect], word_if(resource->chunked, "chunked"),
            word_if(!resource->serves_ranges, "no ranges"), word_if(resource->varies, "varies"));
}

static void print_round(const struct round *round, size_t index, FILE *out)
{
    static const char *const healths[] = {"well", "slow", "cuts", "fails", "throttles", "resets"};
    static const char *const events[EVENTS] = {"",
                                               "reload",
                                               "restart",
                                               "kill",
                                               "reboot",
                                               "cut the power",
                                               "kill a child",
                                               "offline or online",
                                               "damage files",
                                               "disk fails or recovers",
                                               "pause",
                                               "leave or return",
                                               "save Redis",
                                               "stop Redis",
                                               "restart Redis",
                                               "wait"};
    fprintf(out, "round %zu%s\n", index,
            word_if(round->health, text("the origin: %s", healths[round->health])));
    if (round->event)
        fprintf(out, "    %s (node %u, choice %u)%s\n", events[round->event], round->node,
                round->choice,
                word_if(round->event == EVENT_RELOAD, describe_rules(&round->rules)));
    for (size_t i = 0; i < round->step_count; i++)
        fprintf(out, "    %s\n", step_describe(&round->steps[i]));
}

static bool is_used(const struct scenario *scenario, size_t resource)
{
    for (size_t i = 0; i < scenario->round_count; i++)
        for (size_t j = 0; j < scenario->rounds[i].step_count; j++)
            if (scenario->rounds[i].steps[j].resource == resource)
                return true;
    return false;
}

void scenario_print(const struct scenario *scenario, FILE *out)
{
    static const char *const topologies[] = {"alone", "a cluster", "a grantor and a holder"};
    const struct setup *setup = &scenario->setup;
    fprintf(out, "seed %" PRIu64 ": %s, %u workers%s%s%s%s%s%s%s%s%s\nrules: %s\n", scenario->seed,
            topologies[setup->topology], setup->workers, word_if(setup->disk, "disk"),
            word_if(setup->epoll, "epoll"), word_if(setup->site, "site"),
            word_if(setup->inspected, "inspected"), word_if(setup->http2, "HTTP/2"),
            word_if(setup->registry, "registry"), word_if(setup->cookies, "users have cookies"),
            word_if(setup->short_terms, "short terms"), word_if(setup->for_hits, "optimise = hits"),
            describe_rules(&scenario->rules));
    for (size_t i = 0; i < RESOURCES; i++)
        if (is_used(scenario, i))
            print_resource(&scenario->resources[i], i, out);
    for (size_t i = 0; i < scenario->round_count; i++)
        print_round(&scenario->rounds[i], i, out);
}
