#include "tests/model/scenario.h"

#include "tests/model/sequences.h"
#include "tests/support/random.h"

#define PICK(random, weights) pick(random, weights, sizeof(weights) / sizeof *(weights))

static unsigned pick(struct random *random, const unsigned *weights, unsigned count)
{
    unsigned total = 0;
    for (unsigned i = 0; i < count; i++)
        total += weights[i];
    unsigned choice = 0;
    for (unsigned left = random_below(random, total); choice + 1 < count && left >= weights[choice];
         choice++)
        left -= weights[choice];
    return choice;
}

static bool one_in(struct random *random, unsigned odds)
{
    return random_below(random, odds) == 0;
}

static struct setup make_setup(struct random *random)
{
    static const unsigned topologies[] = {4, 3, 2};
    static const char *const modes[] = {"lease", "invalidate", "push"};
    struct setup setup = {PICK(random, topologies), 1};
    if (setup.topology != TOPOLOGY_ALONE)
        setup.nodes = setup.topology == TOPOLOGY_CLUSTER ? 2 + one_in(random, 2) : 2;
    setup.workers = 1 + one_in(random, 2);
    setup.disk = !one_in(random, 4);
    setup.epoll = one_in(random, 2);
    setup.site = one_in(random, 2) || setup.topology == TOPOLOGY_LEASES;
    setup.cookies = one_in(random, 2);
    setup.consistency = modes[random_below(random, 3)];
    setup.inspected = !setup.site && one_in(random, 2);
    setup.registry = !setup.site && one_in(random, 2);
    setup.http2 = one_in(random, 2);
    setup.short_terms = setup.topology == TOPOLOGY_LEASES && one_in(random, 2);
    setup.for_hits = one_in(random, 2);
    return setup;
}

static size_t make_size(struct random *random)
{
    static const unsigned weights[] = {1, 4, 3, 8};
    static const unsigned most[] = {0, 20000, MAX_OBJECT, OBJECT_SIZE_MAX};
    unsigned kind = PICK(random, weights);
    return kind ? most[kind] - random_below(random, most[kind] - most[kind - 1]) : 0;
}

static struct resource make_resource(struct random *random)
{
    static const unsigned validators[] = {4, 1, 2, 2};
    static const unsigned cachings[] = {10, 1, 2, 2, 2, 2};
    static const unsigned redirects[] = {9, 1, 1, 1};
    struct resource resource = {.sizes[0] = make_size(random)};
    resource.sizes[1] = one_in(random, 3) ? make_size(random) : resource.sizes[0];
    resource.validator = PICK(random, validators);
    resource.caching = PICK(random, cachings);
    resource.redirect = PICK(random, redirects);
    resource.chunked = one_in(random, 4);
    resource.serves_ranges = !one_in(random, 4);
    resource.varies = one_in(random, 4);
    return resource;
}

static struct rules make_rules(struct random *random, const struct setup *setup)
{
    static const unsigned lifetimes[] = {12, 5, 1, 2, 1, 1};
    struct rules rules = {PICK(random, lifetimes)};
    rules.share_private = one_in(random, 5);
    rules.key = one_in(random, 3);
    rules.follow = !one_in(random, 4);
    rules.stop_downloads = one_in(random, 4);
    rules.block_target = one_in(random, 6);
    /* A grantor's rules are not its holders'. */
    return setup->topology == TOPOLOGY_LEASES ? (struct rules){0} : rules;
}

static struct step make_step(struct random *random, const struct setup *setup, unsigned resource)
{
    static const unsigned actions[ACTIONS] = {80, 6, 30, 8, 8, 8, 4, 8, 14, 8, 1, 2, 2, 1, 2, 1};
    static const unsigned hosts[HOSTS] = {6, 2, 1};
    static const unsigned users[USERS] = {4, 1, 1};
    struct step step = {PICK(random, actions)};
    step.node = random_below(random, setup->nodes);
    if (setup->topology == TOPOLOGY_LEASES && !step_reads(&step))
        step.node = 0;
    step.resource = one_in(random, 4) ? random_below(random, RESOURCES) : resource;
    step.host = PICK(random, hosts) % (setup->site ? HOSTS : HOSTS - 1);
    step.user = PICK(random, users);
    step.variant = one_in(random, 3);
    step.first = random_below(random, one_in(random, 2) ? 1000 : 3 * MAX_OBJECT);
    step.length = 1 + random_below(random, one_in(random, 2) ? 1000 : MAX_OBJECT);
    step.delay_us = one_in(random, 2) ? random_below(random, 8000) : 0;
    return step;
}

static enum event make_event(struct random *random, const struct setup *setup)
{
    static const unsigned events[EVENTS] = {170, 10, 2, 3, 3, 2, 3, 2, 6, 2, 0, 3, 2, 0, 2, 1};
    enum event event = PICK(random, events);
    bool needs_disk = event == EVENT_DAMAGE || event == EVENT_DISK_FAILURE;
    bool needs_cluster = event >= EVENT_ABSENCE;
    if (event == EVENT_POWER_CUT && !setup_allows_power_cut(setup))
        return EVENT_REBOOT;
    return (needs_disk && !setup->disk) || (needs_cluster && setup->topology != TOPOLOGY_CLUSTER)
               ? EVENT_NONE
               : event;
}

static struct round make_round(struct random *random, const struct setup *setup, unsigned resource)
{
    static const unsigned healths[] = {40, 10, 3, 1, 1, 1};
    struct round round = {.step_count = 1 + random_below(random, CLIENTS)};
    for (size_t i = 0; i < round.step_count; i++)
        round.steps[i] = make_step(random, setup, resource);
    round.event = make_event(random, setup);
    round.node = random_below(random, setup->nodes);
    round.choice = random_below(random, 1000);
    round.rules = make_rules(random, setup);
    round.health = PICK(random, healths);
    return round;
}

void scenario_make(struct scenario *scenario, uint64_t seed)
{
    struct random random = {scramble(seed)};
    *scenario = (struct scenario){seed, make_setup(&random), .round_count = ROUNDS_MAX};
    for (size_t i = 0; i < RESOURCES; i++) {
        scenario->resources[i] = make_resource(&random);
        scenario->resources[i].varies &= !scenario->setup.registry;
    }
    scenario->resources[PLAIN_FILE] =
        (struct resource){{3 * MAX_OBJECT, make_size(&random)}, .serves_ranges = true};
    size_t size = make_size(&random);
    scenario->resources[BARE_FILE] = (struct resource){{size, size}, VALIDATOR_NONE};
    scenario->rules = make_rules(&random, &scenario->setup);
    /* Faults hide in what several steps do to one object, so the history stays with each a while.
     */
    unsigned resource = 0;
    for (size_t i = 0; i < ROUNDS_MAX; i++) {
        resource = one_in(&random, 5) ? random_below(&random, RESOURCES) : resource;
        scenario->rounds[i] = make_round(&random, &scenario->setup, resource);
    }
    sequences_add(scenario, &random);
}
