/* Chooses the steps of an install, and remembers which packages must install in an outage. */
#include "tests/model/registry/installs.h"

#include <string.h>

#include "tests/model/registry/logins.h"
#include "tests/model/registry/servers.h"

/* What is known of one package. */
struct record {
    bool was_installed[NODES]; /* as a public package, and nothing has been removed since */
    bool was_private;          /* at any time, so that a node may still take it to be */
};

static struct record records[SECTIONS][PACKAGES];

static bool is_anything_blocked(unsigned section)
{
    return servers_block((struct name){.section = section}) ||
           servers_block((struct name){.section = section, .item = ITEM_FILE});
}

void installs_begin_round(const struct evidence *evidence)
{
    for (unsigned section = 0; section < SECTIONS; section++) {
        for (unsigned package = 0; package < PACKAGES; package++) {
            struct record *record = &records[section][package];
            bool is_private = evidence->upstreams->packages[section][package].is_private;
            record->was_private |= is_private;
            if (is_private || knowledge_may_lose_copies() || is_anything_blocked(section))
                memset(record->was_installed, 0, sizeof record->was_installed);
        }
    }
}

static bool has_succeeded(const struct result *result)
{
    return result->status == 200 && result->is_complete && result->delivery == DELIVERY_CONTENT;
}

bool install_advance(const struct step *first, struct step *step, const struct result *result)
{
    bool names_one_version = __builtin_popcount(result->versions) == 1;
    if (step->name.item == ITEM_FILE)
        return false;
    /* As containerd does, a client turns to GET if a HEAD does not tell it the digest. */
    if (step->action == ACTION_HEAD &&
        (result->status == 405 || (has_succeeded(result) && !names_one_version))) {
        step->action = ACTION_GET;
        return true;
    }
    if (!has_succeeded(result) || (step->name.item == ITEM_INDEX && !result->versions))
        return false;
    unsigned version = step->name.version;
    while (result->versions >> (version + 1))
        version++;
    step->name = name_in_package(first->name,
                                 step->action == ACTION_HEAD ? ITEM_MANIFEST : ITEM_FILE, version);
    step->action = ACTION_GET;
    step->accept = ACCEPT_USUAL;
    step->signature = result->signature;
    return true;
}

static bool is_owed(const struct evidence *evidence, const struct step *first)
{
    const struct round *round = evidence->round;
    const struct record *record = &records[first->name.section][first->name.package];
    bool is_cluster = evidence->setup->nodes > 1;
    /* A node that is offline asks no other, and one that was denied a name distrusts the others. */
    if (is_cluster && (round->offline || record->was_private))
        return record->was_installed[round->node] && evidence->setup->keeps_copies;
    for (unsigned node = 0; node < NODES; node++)
        if (record->was_installed[node])
            return true;
    return false;
}

const char *install_judge(const struct evidence *evidence, const struct step *first,
                          const struct step *last, const struct result *result)
{
    const struct round *round = evidence->round;
    struct name name = first->name;
    struct record *record = &records[name.section][name.package];
    bool is_installed = last->name.item == ITEM_FILE && has_succeeded(result);
    if (round->event == EVENT_KILL_WORKER || first->ns == NS_UNKNOWN ||
        is_anything_blocked(name.section) || knowledge_may_lose_copies())
        return NULL;
    if (round->health == HEALTH_UP && !round->offline) {
        /* To a node that knows a package as private, an anonymous token is just another login. */
        bool is_public = first->login == LOGIN_NONE ||
                         (first->login == LOGIN_ANONYMOUS_TOKEN && !record->was_private);
        record->was_installed[round->node] |=
            is_installed && is_public && first->accept == ACCEPT_USUAL &&
            !evidence->upstreams->packages[name.section][name.package].is_private;
        return NULL;
    }
    /* While only a part is down, the upstream may name a version that was never downloaded. */
    bool is_partial =
        round->health == HEALTH_STORE_DOWN ||
        (round->health == HEALTH_429_IF_ANONYMOUS && !login_is_anonymous(first->login));
    return !is_installed && !is_partial && is_owed(evidence, first)
               ? "not installed in an outage: the package is public, and has been installed before"
               : NULL;
}
