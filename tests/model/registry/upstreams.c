/* The state of the upstreams, and their answers as a pure function of that state. */
#include "tests/model/registry/upstreams.h"

#include "tests/model/registry/logins.h"

void upstreams_open(struct upstreams *upstreams, const struct setup *setup)
{
    *upstreams = (struct upstreams){.health = HEALTH_UP};
    for (unsigned section = 0; section < SECTIONS; section++) {
        upstreams->is_disabled[section][LOGIN_WRONG] = true;
        for (unsigned package = 0; package < PACKAGES; package++)
            upstreams->packages[section][package] =
                (struct package){.is_private = setup->starts_private[section][package],
                                 .is_granted = {[LOGIN_BASIC] = true,
                                                [LOGIN_BEARER] = package == 1,
                                                [LOGIN_PRIVATE_TOKEN] = true,
                                                [LOGIN_GATEWAY] = true},
                                 .version = package % 2};
    }
}

void upstreams_change(struct upstreams *upstreams, const struct round *round)
{
    struct package *package = &upstreams->packages[round->section][round->package];
    upstreams->health = round->health;
    upstreams->is_mirror_down = round->is_mirror_down;
    switch (round->event) {
    case EVENT_MAKE_PRIVATE:
    case EVENT_MAKE_PUBLIC:
        package->is_private = round->event == EVENT_MAKE_PRIVATE;
        return;
    case EVENT_RELEASE:
        package->version += package->version + 1 < VERSIONS;
        package->changes++;
        return;
    case EVENT_GRANT:
        upstreams->is_disabled[round->section][round->login] = false;
        package->is_granted[round->login] = true;
        break;
    case EVENT_REVOKE:
        package->is_granted[round->login] = false;
        break;
    case EVENT_DISABLE_LOGIN:
        upstreams->is_disabled[round->section][round->login] = true;
        break;
    default:
        return;
    }
    /* A login may now see other views, and their dates must say so. */
    for (unsigned i = 0; i < PACKAGES; i++)
        upstreams->packages[round->section][i].changes++;
}

static struct answer reply(struct query query, enum outcome outcome, int status)
{
    return (struct answer){.outcome = outcome, .status = status, .query = query};
}

static struct answer give(struct query query, unsigned content)
{
    return (struct answer){
        .outcome = OUTCOME_CONTENT, .status = 200, .content = content, .query = query};
}

/* A client leaves its credentials behind when a redirect leads to another host. */
static struct answer redirect(struct query query, enum hop hop, int status)
{
    if (name_server(query.name, hop) != name_server(query.name, query.hop))
        query.login = LOGIN_NONE;
    query.hop = hop;
    return reply(query, OUTCOME_REDIRECT, status);
}

static struct answer refuse(struct query query, enum uncacheable_reason refusal)
{
    if (refusal == REFUSE_LOGIN_PAGE)
        return redirect(query, HOP_LOGIN_PAGE, 302);
    if (refusal == REFUSE_404)
        return reply(query, OUTCOME_NOT_FOUND, 404);
    return reply(query, OUTCOME_REFUSED, refusal == REFUSE_401 ? 401 : 403);
}

/* Returns the status with which a request fails, 0 for a closed connection, or -1. */
static int failure_status(enum health health, struct query query)
{
    bool is_limited = query.hop <= HOP_FORWARDED && login_is_anonymous(query.login);
    switch (health) {
    case HEALTH_503:
        return 503;
    case HEALTH_429:
        return 429;
    case HEALTH_CLOSES:
        return 0;
    case HEALTH_429_IF_ANONYMOUS:
        return is_limited ? 429 : -1;
    case HEALTH_STORE_DOWN:
        return hop_is_at_store(query.hop) ? 503 : -1;
    default:
        return -1;
    }
}

static struct answer answer_at_store(struct query query)
{
    const struct habits *habits = name_habits(query.name);
    /* If the store challenged everybody, no file would be public, and the login_file unused. */
    bool is_chosen = query.name.package == 1 ||
                     (habits->kind == KIND_OCI && query.hop == HOP_SIGNED_FOR_GATEWAY);
    if (habits->store_challenges && is_chosen)
        return reply(query, OUTCOME_STORE_CHALLENGE, 401);
    return give(query, 0);
}

static struct answer answer_for_package(const struct upstreams *upstreams, struct query query)
{
    struct name name = query.name;
    const struct habits *habits = name_habits(name);
    const struct package *package = &upstreams->packages[name.section][name.package];
    bool is_disabled = upstreams->is_disabled[name.section][query.login];
    bool is_granted = !is_disabled && package->is_granted[query.login];
    bool is_open = query.is_head && habits->head == HEAD_OPEN_TO_ALL;
    if (habits->wants_tokens && query.login == LOGIN_NONE)
        return reply(query, OUTCOME_TOKEN_NEEDED, 401);
    if (query.is_head && habits->head == HEAD_NOT_ALLOWED)
        return reply(query, OUTCOME_HEAD_NOT_ALLOWED, 405);
    if (query.is_head && habits->head == HEAD_REFUSED_ON_FILES && name.item == ITEM_FILE)
        return reply(query, OUTCOME_HEAD_NOT_ALLOWED, 403);
    if (is_disabled && habits->rejects_bad_logins && !is_open)
        return refuse(query, habits->refusal == REFUSE_LOGIN_PAGE ? REFUSE_LOGIN_PAGE : REFUSE_401);
    if (package->is_private && !is_granted && !is_open)
        return refuse(query, habits->refusal);
    if (name.is_foreign || name.version > package->version)
        return reply(query, OUTCOME_NOT_FOUND, 404);
    if (name_is_tag(name) && habits->checks_accept && query.accept == ACCEPT_ANYTHING)
        return reply(query, OUTCOME_TYPE_NOT_ACCEPTED, 404);
    if (name.item == ITEM_FILE && habits->signs_urls && !is_open)
        return redirect(query, query.login == LOGIN_GATEWAY ? HOP_SIGNED_FOR_GATEWAY : HOP_SIGNED,
                        307);
    if (name_is_file(name))
        return give(query, 0);
    bool has_view = habits->has_views && is_granted && !name_is_tag(name);
    return give(query, content_of(package->version, has_view ? query.login : LOGIN_NONE));
}

static struct answer answer_at_mirror(const struct upstreams *upstreams, struct query query)
{
    struct name name = query.name;
    const struct package *package = &upstreams->packages[name.section][name.package];
    if (upstreams->is_mirror_down)
        return reply(query, OUTCOME_DOWN, 503);
    /* The mirror lacks the files that the blob store withholds from all. */
    bool is_withheld =
        name.item == ITEM_FILE && name_habits(name)->store_challenges && name.package == 1;
    if (package->is_private || name.is_old || name.is_foreign || name.item > ITEM_MANIFEST ||
        name.version > package->version || is_withheld)
        return reply(query, OUTCOME_NOT_MIRRORED, 404);
    return give(query, name_is_file(name) ? 0 : content_of(package->version, LOGIN_NONE));
}

struct answer upstreams_answer(const struct upstreams *upstreams, struct query query)
{
    struct name name = query.name;
    int failure = failure_status(upstreams->health, query);
    if (query.is_at_mirror)
        return answer_at_mirror(upstreams, query);
    if (failure >= 0)
        return reply(query, OUTCOME_DOWN, failure);
    if (query.hop == HOP_LOGIN_PAGE)
        return reply(query, OUTCOME_LOGIN_PAGE, 200);
    if (hop_is_at_store(query.hop))
        return answer_at_store(query);
    if (name.item == ITEM_TOKEN && upstreams->is_disabled[name.section][query.login])
        return refuse(query, REFUSE_401);
    if (name.item == ITEM_TOKEN)
        return give(query, login_is_anonymous(query.login) ? LOGIN_NONE : query.login);
    if (name.item == ITEM_KEY)
        return query.is_write ? reply(query, OUTCOME_WRITTEN, 202)
                              : reply(query, OUTCOME_NOT_FOUND, 404);
    if (query.hop == HOP_FIRST && name_habits(name)->forwarding != FORWARD_NOTHING)
        return redirect(query, HOP_FORWARDED, 307);
    if (!name.is_old)
        return answer_for_package(upstreams, query);
    query.name.is_old = false;
    return redirect(query, query.hop, 301);
}

struct answer upstreams_follow(const struct upstreams *upstreams, struct query query)
{
    struct answer answer = upstreams_answer(upstreams, query);
    while (answer.outcome == OUTCOME_REDIRECT)
        answer = upstreams_answer(upstreams, answer.query);
    return answer;
}
