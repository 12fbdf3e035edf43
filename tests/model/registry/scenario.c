/* Draws a setup and a history from a seed. */
#include "tests/model/registry/scenario.h"

#include "tests/model/registry/catalog.h"
#include "tests/support/random.h"

static struct random dice;

/* Picks an index at random, in proportion to the weights. */
#define WEIGHTED(...)                                                                              \
    weighted((const unsigned[]){__VA_ARGS__}, sizeof((unsigned[]){__VA_ARGS__}) / sizeof(unsigned))

static unsigned weighted(const unsigned *weights, size_t count)
{
    unsigned total = 0;
    for (size_t i = 0; i < count; i++)
        total += weights[i];
    unsigned left = random_below(&dice, total);
    unsigned chosen = 0;
    while (chosen + 1 < count && left >= weights[chosen])
        left -= weights[chosen++];
    return chosen;
}

static bool percent(unsigned chance)
{
    return random_below(&dice, 100) < chance;
}

static struct habits draw_habits(enum kind kind)
{
    struct habits habits = {.kind = kind};
    habits.refusal = WEIGHTED(3, 2, 2, 2);
    habits.head = WEIGHTED(3, 2, 1, 1);
    habits.validator = WEIGHTED(3, 2, 1);
    habits.forwarding = WEIGHTED(10, 2, kind == KIND_OCI ? 2 : 1);
    habits.honours_conditions = percent(70);
    habits.honours_ranges = percent(70);
    habits.wants_tokens =
        kind == KIND_OCI && habits.forwarding != FORWARD_TO_BACKEND && percent(50);
    habits.has_token_host = habits.wants_tokens && percent(50);
    habits.has_files_host = kind != KIND_OCI && percent(30);
    habits.signs_urls = percent(kind == KIND_OCI ? 55 : 35);
    habits.store_challenges = habits.signs_urls && percent(kind == KIND_OCI ? 55 : 25);
    habits.rejects_bad_logins = habits.wants_tokens || percent(60);
    habits.has_views = percent(60);
    habits.varies = percent(30);
    habits.says_public = percent(30);
    habits.lists_wrong_digests = percent(40);
    habits.has_login_file = percent(habits.store_challenges ? 60 : 30);
    habits.has_namespaces = kind == KIND_OCI && percent(40);
    habits.gives_digest_only_on_head = kind == KIND_OCI && percent(25);
    habits.checks_accept = kind == KIND_OCI && percent(50);
    habits.backend_wants_tokens =
        kind == KIND_OCI && habits.forwarding == FORWARD_TO_BACKEND && percent(60);
    return habits;
}

/* These habits need an upstream that shares no URL with the other section. */
static void draw_habits_of_lone_upstream(struct habits *habits)
{
    bool may_link_beside = habits->kind == KIND_PYPI && !habits->has_files_host;
    if (habits->kind != KIND_OCI)
        habits->links = WEIGHTED(5, may_link_beside ? 3 : 0, 2);
    /* A mirror stands in only for what lies under the upstream's own URL. */
    habits->has_mirror = habits->kind != KIND_PYPI && !habits->has_files_host && percent(30);
}

static struct setup draw_setup(void)
{
    struct setup setup = {.layout = WEIGHTED(3, 1, 1)};
    setup.nodes = percent(20) ? 2 : 1;
    setup.workers = percent(50) ? 2 : 1;
    setup.disk = percent(50);
    setup.epoll = percent(25);
    setup.tls = percent(25);
    setup.trusts_logins = percent(80);
    setup.keeps_indexes = percent(35);
    setup.keeps_copies = percent(60);
    setup.has_replicas = setup.nodes > 1 && percent(50);
    setup.set_layout = setup.nodes > 1 ? SET_ABSENT : WEIGHTED(3, 1, 1, 1);
    enum kind kind = KIND_OCI;
    for (unsigned section = 0; section < SECTIONS; section++) {
        if (section == 0 || (setup.layout != LAYOUT_LINKED && percent(50)))
            kind = WEIGHTED(setup.layout == LAYOUT_SHARED_HOST ? 0 : 3, 2, 2);
        setup.habits[section] = draw_habits(kind);
        if (setup.layout == LAYOUT_APART)
            draw_habits_of_lone_upstream(&setup.habits[section]);
        for (unsigned package = 0; package < PACKAGES; package++)
            setup.starts_private[section][package] = percent(40);
    }
    if (setup.layout == LAYOUT_SHARED_HOST)
        setup.habits[1].has_files_host = setup.habits[0].has_files_host = percent(50);
    if (setup.layout == LAYOUT_LINKED)
        setup.habits[1].has_files_host = false;
    return setup;
}

/* Most steps stay close to the one before, since faults lie in what one request leaves for the
 * next. */
static struct name draw_name(const struct setup *setup, struct name last)
{
    if (percent(55) && name_exists(setup, last))
        return last;
    for (;;) {
        struct name name = {.section = percent(92) ? last.section : random_below(&dice, SECTIONS)};
        name.package = percent(75) ? last.package : random_below(&dice, PACKAGES);
        name.is_old = percent(12);
        name.item = WEIGHTED(30, 12, 40, 12, 6, 5, 3);
        bool has_version = name_is_file(name) || name.item == ITEM_KEY;
        name.version = has_version ? WEIGHTED(5, 4, 1) : 0;
        name.is_foreign = percent(8);
        if (name_exists(setup, name))
            return name;
    }
}

static void draw_way(const struct setup *setup, struct step *step)
{
    struct name name = step->name;
    bool is_image = setup->habits[name.section].kind == KIND_OCI && name.item != ITEM_TOKEN;
    /* To the forward proxy, a file beside the upstream's path belongs to no section. */
    bool may_use_proxy = !step->install || setup->habits[name.section].links != LINKS_BESIDE;
    step->way = WEIGHTED(2, is_image ? 1 : 0, 2, may_use_proxy ? 3 : 0);
    step->front = name.section;
    if (step->way == WAY_PROXY)
        return;
    /* With `namespaces` an index is cached for each namespace, and a name here has none. */
    bool has_namespaces = setup->habits[name.section].has_namespaces;
    if (is_image && !(has_namespaces && name_is_index(name)) && percent(25)) {
        step->ns = WEIGHTED(0, 5, has_namespaces ? 5 : 0, 1);
        if (setup->habits[!name.section].kind == KIND_OCI && percent(60))
            step->front = !name.section;
    } else if (setup->layout == LAYOUT_LINKED && name.section == 1 && name.item == ITEM_FILE &&
               step->way != WAY_IMAGE_PATH && percent(30)) {
        step->front = 0;
    }
}

/* Turns the step into an install of its package. Most installs are anonymous. */
static void draw_install(const struct habits *habits, struct step *step)
{
    step->name = (struct name){.section = step->name.section, .package = step->name.package};
    step->install = habits->kind == KIND_OCI && percent(50) ? INSTALL_BY_DIGEST : INSTALL_BY_GET;
    step->action = step->install == INSTALL_BY_DIGEST ? ACTION_HEAD : ACTION_GET;
    if (percent(60))
        step->login = habits->wants_tokens && percent(50) ? LOGIN_ANONYMOUS_TOKEN : LOGIN_NONE;
}

static struct step draw_step(const struct setup *setup, const struct round *round,
                             const struct step *last)
{
    struct step step = {.name = draw_name(setup, last->name)};
    const struct habits *habits = &setup->habits[step.name.section];
    step.login = percent(30) ? last->login : WEIGHTED(7, 4, 2, 5, 2, 3);
    if (step.login == LOGIN_ANONYMOUS_TOKEN && !habits->wants_tokens)
        step.login = LOGIN_NONE;
    unsigned ranges = step.name.item == ITEM_FILE ? 1 : 0;
    /* The fetch that follows a suffix range may reach a package's new name in a later round. */
    step.action = WEIGHTED(24, 4, 2 * ranges, ranges, step.name.is_old ? 0 : ranges, 3, 1, 2);
    if (step.name.item == ITEM_KEY && percent(50))
        step.action = ACTION_DELETE;
    if (step.name.item == ITEM_TOKEN) {
        step.action = ACTION_GET;
        step.login = step.login == LOGIN_WRONG  ? LOGIN_WRONG
                     : step.login < LOGIN_WRONG ? LOGIN_NONE
                                                : LOGIN_BASIC;
    }
    if (percent(round->has_lost_node         ? 60
                : round->health != HEALTH_UP ? 25
                                             : 12) ||
        (step.name.item == ITEM_FILE && habits->links != LINKS_USUAL))
        draw_install(habits, &step);
    if (step.name.item == ITEM_INDEX)
        step.accept = WEIGHTED(8, 1, step.install ? 0 : 1);
    step.is_traced = percent(10);
    step.offers_upgrade = percent(5);
    draw_way(setup, &step);
    return step;
}

/* An outage lasts for a few rounds. Each round states the health, so that any may be dropped. */
static void draw_health(const struct setup *setup, struct round *round, const struct round *last)
{
    bool was_well = last->health == HEALTH_UP && !last->offline;
    if (percent(was_well ? 91 : 70)) {
        round->health = last->health;
        round->offline = last->offline;
        round->has_lost_node = last->has_lost_node;
        round->is_mirror_down = last->is_mirror_down != percent(15);
    } else if (was_well) {
        round->health = WEIGHTED(2, 4, 2, 2, 3, 1);
        round->offline = round->health == HEALTH_UP;
        round->is_mirror_down = percent(50);
        round->has_lost_node = setup->has_replicas && round_fails_all(round) && percent(12);
    }
}

static void draw_event(const struct setup *setup, struct round *round, const struct step *last)
{
    unsigned damage = last->name.item == ITEM_INDEX ? 200 : 10;
    round->event = WEIGHTED(1500, 70, 60, 110, 60, 20, 45, damage, 25, 14, 3, 6, 5, 4, 3);
    round->section = last->name.section;
    round->package = percent(85) ? last->name.package : random_below(&dice, PACKAGES);
    round->login = last->login >= LOGIN_BASIC ? last->login : LOGIN_BASIC + WEIGHTED(3, 1, 2);
    round->blocking = WEIGHTED(2, 1, 1);
    round->set_action = setup->set_layout ? WEIGHTED(20, 2, 6, 1, 1, 1) : SET_UNTOUCHED;
    round->architecture = WEIGHTED(3, 1);
    /* A cluster owes nothing for some seconds after a loss, which is a large part of a play. And
     * after a refresh that succeeds, its nodes fetch at a time that the log cannot tell. */
    if (setup->nodes > 1 && ((round->event >= EVENT_SWAP && percent(60)) ||
                             (round->event == EVENT_REFRESH && !round_fails_all(round))))
        round->event = EVENT_NONE;
}

void scenario_make(struct scenario *scenario, uint64_t seed)
{
    dice = (struct random){.state = scramble(seed)};
    *scenario = (struct scenario){.seed = seed, .setup = draw_setup(), .round_count = ROUNDS};
    struct step last_step = {0};
    struct round last = {0};
    size_t unblock_at = 0;
    for (size_t at = 0; at < ROUNDS; at++) {
        struct round *round = &scenario->rounds[at];
        draw_health(&scenario->setup, round, &last);
        draw_event(&scenario->setup, round, &last_step);
        /* A play mostly begins with updates, which the later outages then owe. */
        if (scenario->setup.set_layout && at < 2 * ARCHITECTURES && percent(70)) {
            round->set_action = SET_UPDATE;
            round->architecture = at % ARCHITECTURES;
        }
        if (at > 0 && at == unblock_at) {
            round->event = EVENT_RELOAD;
            round->blocking = BLOCK_NOTHING;
        } else if (round->event == EVENT_RELOAD && round->blocking != BLOCK_NOTHING) {
            unblock_at = at + 12;
        }
        /* Damage shows best in a file that an index has just listed, and that is not yet stored. */
        if (round->event == EVENT_DAMAGE)
            last_step.name = (struct name){.section = last_step.name.section,
                                           .package = last_step.name.package,
                                           .item = ITEM_FILE,
                                           .version = WEIGHTED(1, 1, 1)};
        round->node = percent(70) ? last.node : random_below(&dice, scenario->setup.nodes);
        round->node = round->has_lost_node ? 0 : round->node;
        round->step_count = 1 + WEIGHTED(16, 2, 1, 1);
        for (size_t i = 0; i < round->step_count; i++)
            last_step = round->steps[i] = draw_step(&scenario->setup, round, &last_step);
        last = *round;
    }
}
