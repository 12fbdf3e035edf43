/* Keeps, for each node and name, what the rules of cachectl-registries(7) depend on. */
#include "tests/model/registry/knowledge.h"

#include <string.h>

#include "shm/base/clock.h"
#include "tests/model/registry/logins.h"
#include "tests/model/registry/servers.h"

enum {
    /* cachectl-cluster(7) gives a purge this long to reach the other nodes. */
    SETTLE_MS = 2500
};

/* The most that a node may have learnt about a name. */
struct permission {
    content_set public, ever_public;
    content_set accepted[LOGINS];
    content_set named[LOGINS]; /* what a HEAD has said that a tag points to */
    content_set history;       /* all that a tag has pointed to for anonymous requests */
    bool is_denied;            /* to an anonymous request, since the last success */
    bool must_confirm;         /* since another name of the package was refused */
    bool barred_in_outage;     /* since that name was a formerly public index */
};

/* The least that a node must hold of a name. Each set has the latest content, or is empty. */
struct obligation {
    content_set proved_public, stored_public;
    content_set accepted[LOGINS], delivered[LOGINS];
    bool may_confirm, may_be_barred;
    bool has_digest;
    bool is_from_mirror; /* so that its validators may not hold for the upstream */
    bool was_verified;   /* The digest was known when the public copy was fetched. */
};

static const struct setup *setup;
static const struct round *current;
static const struct result *current_results; /* only within knowledge_end_round() */
static struct permission permissions[NODES][NAMES];
static struct obligation obligations[NODES][NAMES];
static bool was_listed[NAMES]; /* some index has given the file's digest to some node */
static bool was_sent[NAMES];   /* some node has been sent its body */
static bool was_denied[NAMES]; /* to an anonymous request of some node */
static bool was_not_found[NAMES][LOGINS];
static int64_t unsettled_until_ms;
static bool may_lose_copies, has_lost_node;

static struct permission *permission_of(struct name name)
{
    return &permissions[current->node][name_number(name)];
}

static struct obligation *obligation_of(struct name name)
{
    return &obligations[current->node][name_number(name)];
}

static bool in_same_package(struct name one, struct name other)
{
    return one.section == other.section && one.package == other.package &&
           one.is_old == other.is_old;
}

void knowledge_open(const struct setup *chosen)
{
    setup = chosen;
}

static void forget_at_restart(unsigned restarted)
{
    for (size_t number = 0; number < NAMES; number++) {
        struct permission *permission = &permissions[restarted][number];
        struct obligation *obligation = &obligations[restarted][number];
        memset(permission->accepted, 0, sizeof permission->accepted);
        memset(obligation->accepted, 0, sizeof obligation->accepted);
        permission->is_denied = false;
        permission->must_confirm = permission->barred_in_outage = obligation->has_digest = false;
        /* The node forgets that it was refused, and may again take a peer's public copy. */
        bool is_shared = name_is_file(name_numbered(number)) || setup->has_replicas;
        for (unsigned node = 0; node < setup->nodes && is_shared; node++)
            permission->public |= permissions[node][number].public;
    }
}

static void lose_name(struct name name)
{
    for (unsigned node = 0; node < NODES; node++) {
        struct obligation *obligation = &obligations[node][name_number(name)];
        *obligation = (struct obligation){.may_confirm = obligation->may_confirm,
                                          .may_be_barred = obligation->may_be_barred};
    }
}

static void lose_copies(void)
{
    for (size_t number = 0; number < NAMES; number++)
        lose_name(name_numbered(number));
}

void knowledge_begin_round(const struct round *round)
{
    current = round;
    bool restarts = round->event == EVENT_RESTART || round->event == EVENT_REBOOT;
    if (restarts)
        forget_at_restart(round->node);
    if (has_lost_node && !round->has_lost_node) {
        forget_at_restart(LOST_NODE);
        restarts = true;
    }
    has_lost_node = round->has_lost_node;
    /* A refresh that the upstream answers purges the logins' copies. */
    if (round->event == EVENT_REFRESH && !round_fails_all(round))
        lose_name((struct name){.section = round->section, .package = round->package});
    bool is_loss = round->event >= EVENT_SWAP && round->event != EVENT_RESTART;
    if (setup->nodes > 1 && (is_loss || restarts))
        unsettled_until_ms = clock_ms() + SETTLE_MS;
    may_lose_copies = is_loss || clock_ms() < unsettled_until_ms;
    if (may_lose_copies)
        lose_copies();
}

/* A step that has been served may have drawn no request, while another node's replica has. */
static bool may_be_for_replica(struct name name)
{
    for (size_t i = 0; i < current->step_count && knowledge_was_denied(name); i++)
        if (name_number(current->steps[i].name) == name_number(name) &&
            current_results[i].delivery == DELIVERY_CONTENT)
            return true;
    return false;
}

/*
 * Is the node sure to take an exchange as the upstream's word on the name that was asked for? It is
 * not if the request may be a later hop of a redirect or another node's replica, or if its worker
 * was killed.
 */
static bool is_binding(const struct exchange *exchange)
{
    struct name name = exchange->query.name;
    bool is_asked_for = false;
    for (size_t i = 0; i < current->step_count; i++)
        is_asked_for |= name_number(current->steps[i].name) == name_number(name);
    if (setup->has_replicas && (!is_asked_for || may_be_for_replica(name)))
        return false;
    for (size_t i = 0; i < current->step_count && !name.is_old; i++) {
        struct name renamed = current->steps[i].name;
        renamed.is_old = false;
        if (current->steps[i].name.is_old && name_number(renamed) == name_number(name))
            return false;
    }
    /* A client is passed the redirect to another project's page, and follows it by itself. */
    bool is_relayed =
        name_habits(name)->kind == KIND_PYPI && name.item == ITEM_INDEX && name.is_old;
    return exchange->query.hop == HOP_FIRST && !is_relayed && !exchange->query.is_at_mirror &&
           current->event != EVENT_KILL_WORKER;
}

static bool concerns_a_name(const struct exchange *exchange)
{
    return exchange->query.hop <= HOP_FORWARDED && exchange->query.name.item <= ITEM_UNLISTED;
}

static bool proves_public(const struct exchange *exchange)
{
    struct name name = exchange->query.name;
    const struct habits *habits = name_habits(name);
    if (!login_is_known_anonymous(exchange->query.login) || name.item == ITEM_UNLISTED)
        return false;
    if (exchange->query.is_head)
        return habits->has_login_file && (name_is_tag(name) || name.item == ITEM_MANIFEST);
    if (exchange->end.status == 200 || (exchange->end.status == 206 && habits->has_login_file))
        return true;
    bool has_digest =
        name_is_file(name) && (habits->kind == KIND_OCI || was_listed[name_number(name)]);
    return has_digest || permission_of(name)->ever_public & 1U << exchange->end.content;
}

static void add_listing(const struct exchange *exchange)
{
    struct name file = exchange->query.name;
    file.item = ITEM_FILE;
    for (; file.version <= exchange->end.content / LOGINS; file.version++)
        was_listed[name_number(file)] = true;
}

/* Whoever may have a tag may have its manifest by digest too, in that repository. */
static struct name manifest_of_tag(struct name name, unsigned content)
{
    name.item = ITEM_MANIFEST;
    name.version = content / LOGINS;
    return name;
}

static void publish_manifest(struct name name)
{
    for (unsigned node = 0; node < NODES; node++) {
        struct permission *permission = &permissions[node][name_number(name)];
        permission->public = permission->ever_public = 1;
        permission->must_confirm = permission->barred_in_outage = false;
    }
}

static void add_grant(const struct exchange *exchange)
{
    struct query query = exchange->query;
    content_set content = 1U << exchange->end.content;
    if (query.name.item == ITEM_INDEX)
        add_listing(exchange);
    /* A HEAD that is open to all says nothing about the login that it carried. */
    if (query.login != LOGIN_NONE && exchange->get.outcome == OUTCOME_CONTENT &&
        query.name.item != ITEM_UNLISTED) {
        permission_of(query.name)->accepted[query.login] |= content;
        if (name_is_tag(query.name))
            permission_of(manifest_of_tag(query.name, exchange->end.content))
                ->accepted[query.login] = 1;
        /* A tag and its manifest are one stored body, so a grant for either is for both. */
        struct name tag = {.section = query.name.section,
                           .package = query.name.package,
                           .is_old = query.name.is_old};
        if (query.name.item == ITEM_MANIFEST)
            permission_of(tag)->accepted[query.login] |= 1U << query.name.version * LOGINS;
    }
    if (login_is_known_anonymous(query.login))
        permission_of(query.name)->is_denied = false;
    else if (name_is_tag(query.name) && query.is_head)
        permission_of(query.name)->named[query.login] |= content;
    bool is_proof = proves_public(exchange);
    bool checks_tag = name_is_tag(query.name) && login_is_known_anonymous(query.login);
    /* Nodes pass public files to each other, and with replicas, public indexes too. */
    for (unsigned node = 0; node < NODES && (is_proof || checks_tag); node++) {
        struct permission *permission = &permissions[node][name_number(query.name)];
        permission->is_denied = false;
        if (node != current->node && !name_is_file(query.name) && !setup->has_replicas)
            continue;
        permission->named[LOGIN_NONE] |= checks_tag && query.is_head ? content : 0;
        permission->history |= checks_tag ? content : 0;
        permission->public |= is_proof ? content : 0;
        permission->ever_public |= permission->public;
        permission->must_confirm = permission->barred_in_outage = false;
    }
    if (is_proof && name_is_tag(query.name))
        publish_manifest(manifest_of_tag(query.name, exchange->end.content));
}

void knowledge_add_grants(const struct exchange_log *log)
{
    for (const struct exchange *exchange = log->exchanges; exchange < log->exchanges + log->count;
         exchange++) {
        enum login login = exchange->query.login;
        was_sent[name_number(exchange->query.name)] |= exchange->sent_body;
        if (exchange->end.status == 404 && !exchange->query.is_at_mirror)
            was_not_found[name_number(exchange->query.name)]
                         [login_is_anonymous(login) ? LOGIN_NONE : login] = true;
        if (exchange->end.outcome == OUTCOME_CONTENT && concerns_a_name(exchange))
            add_grant(exchange);
    }
}

static bool is_refusal(enum outcome outcome)
{
    return outcome == OUTCOME_REFUSED || outcome == OUTCOME_LOGIN_PAGE;
}

/* Might the node count this round's requests for a file to the other section's package? */
static bool may_count_to_other_section(struct name name)
{
    const struct habits *habits = name_habits(name);
    for (size_t i = 0; i < current->step_count; i++)
        if (habits->kind == KIND_OCI && name_is_file(name) &&
            step_crosses_sections(&current->steps[i]))
            return true;
    /* The forward proxy counts a folder that both sections list to the first of them. */
    return setup->layout == LAYOUT_SHARED_HOST && name.item == ITEM_FILE && habits->has_files_host;
}

static void withdraw_public(const struct exchange *exchange)
{
    struct name name = exchange->query.name;
    bool is_public_index = name_is_index(name) && obligation_of(name)->stored_public;
    permission_of(name)->public = permission_of(name)->named[LOGIN_NONE] = 0;
    permission_of(name)->is_denied = true;
    if ((!is_public_index && exchange->end.status != 401) || may_count_to_other_section(name))
        return;
    for (size_t number = 0; number < NAMES; number++) {
        struct permission *other = &permissions[current->node][number];
        if (in_same_package(name, name_numbered(number))) {
            other->must_confirm = true;
            other->barred_in_outage |= is_public_index && is_refusal(exchange->end.outcome);
        }
    }
}

/* Takes away what a node may no longer serve after a refusal or a 404. */
static void restrict_permissions(const struct exchange *exchange)
{
    struct query query = exchange->query;
    enum outcome outcome = exchange->end.outcome;
    if (is_binding(exchange) && answer_fails_after_redirect(exchange->end))
        permission_of(query.name)->accepted[query.login] = 0;
    if (!is_binding(exchange) || !(is_refusal(outcome) || outcome == OUTCOME_NOT_FOUND))
        return;
    /* The node cannot tell this 404 from one that is about the type. */
    if (name_is_tag(query.name) && query.accept != ACCEPT_USUAL && outcome == OUTCOME_NOT_FOUND)
        return;
    if (login_is_known_anonymous(query.login)) {
        if (!query.is_head && query.name.item != ITEM_UNLISTED)
            withdraw_public(exchange);
        return;
    }
    permission_of(query.name)->accepted[query.login] = 0;
    permission_of(query.name)->named[query.login] = 0;
    /* The client follows the redirect of a project's page, so the node never sees a login page. */
    if (outcome == OUTCOME_LOGIN_PAGE && name_habits(query.name)->kind == KIND_PYPI &&
        query.name.item == ITEM_INDEX)
        return;
    /* A server that a redirect has led to was not sent the login, and so has not refused it. */
    for (size_t number = 0; number < NAMES && exchange->end.query.login == query.login; number++)
        if (is_refusal(outcome) && name_numbered(number).section == query.name.section)
            permissions[current->node][number].accepted[query.login] = 0;
}

static void add_obligation(const struct exchange *exchange)
{
    struct query query = exchange->query;
    struct obligation *obligation = obligation_of(query.name);
    content_set content = 1U << exchange->end.content;
    /* A damaged body proves nothing about the sound one. */
    if (!is_binding(exchange) || (current->event == EVENT_DAMAGE && query.name.item == ITEM_FILE))
        return;
    /* Each Accept has a copy of its own, and only that of the usual one is followed here. */
    if (query.accept != ACCEPT_USUAL)
        return;
    /* A node cannot know whether HEAD is open to all, so only a GET binds it to a login. */
    if (!query.is_head && query.login != LOGIN_NONE)
        obligation->accepted[query.login] = content;
    if (proves_public(exchange)) {
        obligation->proved_public = content;
        if (exchange->sent_body)
            obligation->was_verified = obligation->has_digest;
        obligation->may_confirm = obligation->may_be_barred = false;
    }
}

/* If a login is denied a name, the anonymous reply that was fetched on its behalf is dropped. */
static bool has_denied_a_login(const struct exchange_log *log, struct name name)
{
    for (const struct exchange *exchange = log->exchanges; exchange < log->exchanges + log->count;
         exchange++)
        if (name_number(exchange->query.name) == name_number(name) &&
            !login_is_known_anonymous(exchange->query.login) &&
            exchange->end.outcome != OUTCOME_CONTENT)
            return true;
    return false;
}

static void add_delivery(const struct step *step, const struct result *result,
                         const struct exchange_log *log)
{
    struct name name = step->name;
    struct obligation *obligation = obligation_of(name);
    bool may_be_passed_on = step->action == ACTION_HEAD || step->action == ACTION_LAST_BYTES;
    if (may_be_passed_on || result->status != 200 || !result->is_complete ||
        result->delivery != DELIVERY_CONTENT || result->was_redirected ||
        step->accept != ACCEPT_USUAL || name.item > ITEM_MANIFEST || current->offline ||
        current->health != HEALTH_UP)
        return;
    obligation->delivered[step_login_at_upstream(step)] = result->contents;
    if (result->contents == obligation->proved_public &&
        (step->login == LOGIN_NONE || !has_denied_a_login(log, name)))
        obligation->stored_public = result->contents;
    /* The digests in a login's own view bind other clients only for files on another host. */
    bool binds_all = step->login == LOGIN_NONE || name_habits(name)->has_files_host;
    for (size_t i = 0; i < log->count && name.item == ITEM_INDEX && !name.is_old && binds_all;
         i++) {
        const struct exchange *exchange = &log->exchanges[i];
        struct name file = {.section = name.section, .package = name.package, .item = ITEM_FILE};
        if (!exchange->sent_body || 1U << exchange->end.content != result->contents ||
            name_number(exchange->query.name) != name_number(name))
            continue;
        for (; file.version <= exchange->end.content / LOGINS; file.version++)
            obligation_of(file)->has_digest = true;
    }
}

/* Might an anonymous 200 take the place of a stored copy with the same content? A file's copy is
 * kept if a validator confirms it, unless several requests have missed side by side. An index
 * without validators is kept if its bytes are the same. */
static bool may_replace_public_copy(struct name name)
{
    size_t requests = 0;
    for (size_t i = 0; i < current->step_count; i++)
        requests += name_number(current->steps[i].name) == name_number(name);
    bool has_validator =
        name_habits(name)->kind == KIND_OCI || name_habits(name)->validator != VALIDATOR_NONE;
    const struct habits *habits = name_habits(name);
    bool is_compared = name_is_index(name) && !name_is_tag(name) && !name.is_old &&
                       habits->validator == VALIDATOR_NONE &&
                       habits->forwarding == FORWARD_NOTHING && habits->links != LINKS_SIGNED &&
                       !setup->has_replicas;
    return requests > 1 || !(name_is_file(name) ? has_validator : is_compared);
}

/* Releases the nodes from what they may have given up after any answer that is not a success. */
static void release_obligations(const struct exchange *exchange)
{
    struct query query = exchange->query;
    enum outcome outcome = exchange->end.outcome;
    bool is_refused = is_refusal(outcome) || outcome == OUTCOME_STORE_CHALLENGE;
    if (answer_fails_after_redirect(exchange->end) || outcome == OUTCOME_HEAD_NOT_ALLOWED ||
        outcome == OUTCOME_TYPE_NOT_ACCEPTED)
        obligation_of(query.name)->accepted[query.login] = 0;
    /* A 403 ends a login's grants, whatever the method. */
    is_refused |= exchange->end.status == 403 && !login_is_known_anonymous(query.login);
    if (exchange->sent_body && login_is_known_anonymous(query.login) &&
        query.accept == ACCEPT_USUAL)
        obligation_of(query.name)->is_from_mirror = query.is_at_mirror;
    /* A damaged download may have taken the place of a sound copy before it was found out. */
    if (current->event == EVENT_DAMAGE && query.name.item == ITEM_FILE && exchange->sent_body) {
        struct obligation *obligation = obligation_of(query.name);
        obligation->proved_public = obligation->stored_public = 0;
        memset(obligation->accepted, 0, sizeof obligation->accepted);
    }
    /* A grant is for one stored body, so it ends when a public copy is fetched anew. */
    if (outcome == OUTCOME_CONTENT && login_is_known_anonymous(query.login) &&
        exchange->end.status == 200 && !query.is_head) {
        content_set content = 1U << exchange->end.content;
        content_set replaced = permission_of(query.name)->ever_public & ~content;
        replaced |= may_replace_public_copy(query.name) ? content : 0;
        for (enum login login = 0; login < LOGINS; login++)
            obligation_of(query.name)->accepted[login] &= ~replaced;
    }
    if (!is_refused && outcome != OUTCOME_NOT_FOUND)
        return;
    bool is_anonymous = login_is_known_anonymous(query.login);
    was_denied[name_number(query.name)] |= is_anonymous;
    bool was_public_index = name_is_index(query.name) && permission_of(query.name)->ever_public;
    for (size_t i = 0; i < (size_t)NODES * NAMES; i++) {
        struct obligation *other = &obligations[i / NAMES][i % NAMES];
        struct name name = name_numbered(i % NAMES);
        bool is_same = i % NAMES == name_number(query.name);
        if (is_same || (is_refused && name.section == query.name.section))
            other->accepted[query.login] = 0;
        if (is_anonymous && is_same)
            other->proved_public = other->stored_public = 0;
        if (is_anonymous && in_same_package(name, query.name)) {
            other->may_confirm |= was_public_index || exchange->end.status == 401;
            other->may_be_barred |= was_public_index && is_refused;
        }
    }
}

/* A shared layer that has come from a blocked repository gives way to any other's download. */
static void release_blocked_layer(const struct exchange *exchange)
{
    struct name name = exchange->query.name;
    if (!exchange->sent_body || !servers_block_a_sharer(name))
        return;
    for (size_t number = 0; number < NAMES; number++)
        if (number != name_number(name) && names_share_bytes(name, name_numbered(number)))
            lose_name(name_numbered(number));
}

void knowledge_end_round(const struct exchange_log *log, const struct result *results)
{
    const struct exchange *end = log->exchanges + log->count;
    current_results = results;
    for (const struct exchange *exchange = log->exchanges; exchange < end; exchange++)
        if (concerns_a_name(exchange))
            restrict_permissions(exchange);
    /* A grant and a refusal of one round may have reached the node in either order. */
    knowledge_add_grants(log);
    for (const struct exchange *exchange = log->exchanges; exchange < end; exchange++)
        if (concerns_a_name(exchange) && exchange->end.outcome == OUTCOME_CONTENT)
            add_obligation(exchange);
    for (size_t i = 0; i < current->step_count; i++)
        add_delivery(&current->steps[i], &results[i], log);
    /* An anonymous reply that no client was given has not been stored, so its proof is lost. */
    for (struct obligation *obligation = obligations[current->node];
         obligation < obligations[current->node] + NAMES; obligation++)
        obligation->proved_public &= obligation->stored_public;
    for (const struct exchange *exchange = log->exchanges; exchange < end; exchange++)
        if (exchange->query.hop <= HOP_FORWARDED)
            release_obligations(exchange);
    for (const struct exchange *exchange = log->exchanges; exchange < end; exchange++)
        release_blocked_layer(exchange);
    if (current->event == EVENT_KILL_WORKER)
        lose_copies();
}

bool knowledge_may_lose_copies(void)
{
    return may_lose_copies;
}

content_set knowledge_public(struct name name)
{
    return permission_of(name)->public;
}

content_set knowledge_confirmed_public(struct name name)
{
    return permission_of(name)->must_confirm ? 0 : permission_of(name)->public;
}

static content_set public_in_outage(unsigned node, struct name name)
{
    bool is_shared = name_habits(name)->kind == KIND_OCI && name_is_file(name);
    content_set allowed = 0;
    for (size_t number = 0; number < NAMES; number++) {
        const struct permission *other = &permissions[node][number];
        if (!other->barred_in_outage &&
            (number == name_number(name) ||
             (is_shared && names_share_bytes(name, name_numbered(number)))))
            allowed |= other->public;
    }
    return allowed;
}

/* The other nodes are asked too, unless this node has been denied the name since their proof. */
static bool may_draw_on(unsigned node, struct name name)
{
    return node == current->node || (!permission_of(name)->is_denied && !current->offline);
}

static content_set copies_in_outage(struct name name, enum login login)
{
    content_set allowed = setup->trusts_logins ? permission_of(name)->accepted[login] : 0;
    for (unsigned node = 0; node < setup->nodes; node++)
        allowed |= may_draw_on(node, name) ? public_in_outage(node, name) : 0;
    return allowed;
}

content_set knowledge_allowed_in_outage(struct name name, enum login login)
{
    content_set allowed = copies_in_outage(name, login);
    content_set named = setup->trusts_logins ? permission_of(name)->named[login] : 0;
    for (unsigned node = 0; node < setup->nodes; node++) {
        const struct permission *tag = &permissions[node][name_number(name)];
        if (may_draw_on(node, name) && (tag->public || tag->named[LOGIN_NONE]))
            named |= tag->history;
    }
    /* A tag may stand for any manifest of its history that the client may have. */
    for (unsigned content = 0; content < CONTENTS; content++)
        if (named >> content & 1 && copies_in_outage(manifest_of_tag(name, content), login))
            allowed |= 1U << content;
    return allowed;
}

bool knowledge_was_denied(struct name name)
{
    return was_denied[name_number(name)];
}

bool knowledge_has_not_found(struct name name, enum login login)
{
    return was_not_found[name_number(name)][login_is_anonymous(login) ? LOGIN_NONE : login];
}

static bool holds_public(struct name name)
{
    const struct obligation *obligation = obligation_of(name);
    return obligation->stored_public && obligation->stored_public == obligation->proved_public;
}

bool knowledge_is_owed_in_outage(struct name name, enum login login, bool may_be_private)
{
    const struct obligation *obligation = obligation_of(name);
    /* A node that is offline does not ask the peer that owns a file. */
    bool is_at_hand = setup->nodes == 1 || setup->keeps_copies || !name_is_file(name);
    if (!obligation->delivered[login] || !is_at_hand)
        return false;
    return (holds_public(name) && !obligation->may_be_barred) ||
           (may_be_private && setup->trusts_logins &&
            obligation->accepted[login] == obligation->delivered[login]);
}

bool knowledge_check_is_free(struct name name)
{
    const struct habits *habits = name_habits(name);
    /* A manifest is never asked for by range, and a date confirms nothing that has a digest. */
    if (name.item == ITEM_MANIFEST)
        return false;
    bool has_usable_validator = habits->validator == VALIDATOR_ETAG ||
                                (habits->validator == VALIDATOR_DATE && habits->kind != KIND_OCI);
    return habits->honours_ranges || (habits->honours_conditions && has_usable_validator);
}

/* A copy that is fetched anew for one repository must be confirmed again for the others. */
static bool may_have_lost_its_name(struct name name)
{
    for (size_t number = 0; number < NAMES && name_habits(name)->kind == KIND_OCI; number++)
        if (number != name_number(name) && was_sent[number] &&
            names_share_bytes(name, name_numbered(number)))
            return true;
    return false;
}

bool knowledge_is_warm(struct name name)
{
    const struct habits *habits = name_habits(name);
    const struct obligation *obligation = obligation_of(name);
    bool is_verified =
        habits->kind == KIND_OCI || (obligation->was_verified && knowledge_has_digest(name));
    /* A copy that has not been verified is checked when an index lists it. A node that doubts a
     * peer's proof checks the peer's copy at each use. */
    bool may_be_checked =
        obligation->may_confirm || !is_verified || may_have_lost_its_name(name) || setup->nodes > 1;
    if (may_be_checked && !knowledge_check_is_free(name))
        return false;
    /* With a login_file, a node asks the upstream for the first byte until it has heard that a peer
     * has the file, which takes a second. */
    if (setup->nodes > 1 && !setup->keeps_copies && habits->has_login_file &&
        !habits->honours_ranges)
        return false;
    /* A date cannot confirm a copy that has turned private. */
    if (obligation->may_be_barred && habits->validator != VALIDATOR_ETAG)
        return false;
    bool has_validator = habits->validator != VALIDATOR_NONE;
    return name_is_file(name) && holds_public(name) && (has_validator || is_verified);
}

bool knowledge_is_warm_index(struct name name, unsigned content)
{
    const struct habits *habits = name_habits(name);
    bool can_confirm = habits->validator == VALIDATOR_ETAG && habits->honours_conditions &&
                       habits->links != LINKS_SIGNED;
    if (name_is_tag(name))
        can_confirm = habits->head != HEAD_NOT_ALLOWED && !obligation_of(name)->may_confirm;
    return name_is_index(name) && can_confirm && !obligation_of(name)->is_from_mirror &&
           holds_public(name) && !obligation_of(name)->may_be_barred &&
           obligation_of(name)->stored_public == 1U << content;
}

bool knowledge_has_digest(struct name name)
{
    return name_habits(name)->kind == KIND_OCI || obligation_of(name)->has_digest;
}
