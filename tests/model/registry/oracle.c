/* The promises of cachectl-registries(7), as checks on one reply. */
#include "tests/model/registry/oracle.h"

#include <string.h>

#include "tests/model/registry/logins.h"
#include "tests/model/registry/servers.h"
#include "tests/support/text.h"

/* One reply, and what the upstream would have answered in its place. */
struct trial {
    const struct evidence *evidence;
    const struct step *step;
    const struct result *result;
    struct name name;
    enum login login;
    struct answer get; /* to a GET */
    struct answer own; /* to the client's method */
    bool is_outage;
    bool is_full_outage; /* a failure after a redirect is an outage for public copies only */
    bool is_damaged;
};

/* A client without a login fetches an anonymous token where the upstream asks for one. */
static struct answer expected(const struct trial *trial, enum login login, bool is_head)
{
    bool needs_token = name_habits(trial->name)->wants_tokens && login == LOGIN_NONE;
    return upstreams_follow(trial->evidence->upstreams,
                            (struct query){.name = trial->step->name,
                                           .login = needs_token ? LOGIN_ANONYMOUS_TOKEN : login,
                                           .accept = trial->step->accept,
                                           .is_head = is_head,
                                           .is_write = trial->step->action == ACTION_DELETE});
}

static content_set contents_in(struct answer answer)
{
    return answer.outcome == OUTCOME_CONTENT ? 1U << answer.content : 0;
}

/* What a mirror answers in place of an upstream that fails anonymous requests. */
static struct answer mirrored(const struct trial *trial)
{
    if (!name_habits(trial->name)->has_mirror || trial->evidence->round->offline ||
        expected(trial, LOGIN_NONE, false).outcome != OUTCOME_DOWN)
        return (struct answer){.outcome = OUTCOME_DOWN};
    return upstreams_answer(trial->evidence->upstreams,
                            (struct query){.name = trial->step->name, .is_at_mirror = true});
}

/* The public copies that may be served while the upstream is up. */
static content_set public_contents(const struct trial *trial)
{
    struct name name = trial->name;
    bool may_skip_asking =
        name_is_file(name) || (trial->evidence->setup->keeps_indexes &&
                               (name_is_tag(name) || login_is_anonymous(trial->login)));
    content_set contents = may_skip_asking ? knowledge_confirmed_public(name) : 0;
    if (name_is_tag(name))
        contents |= knowledge_public(name) & (contents_in(expected(trial, LOGIN_NONE, true)) |
                                              contents_in(expected(trial, trial->login, true)) |
                                              contents_in(expected(trial, LOGIN_NONE, false)));
    /* A request that accepts any type may share the download of one that names the tag's type. */
    if (trial->get.outcome == OUTCOME_TYPE_NOT_ACCEPTED) {
        struct query usual = trial->get.query;
        usual.accept = ACCEPT_USUAL;
        contents |= knowledge_public(name) &
                    contents_in(upstreams_follow(trial->evidence->upstreams, usual));
    }
    return contents;
}

static const char *check_content(const struct trial *trial)
{
    const struct result *result = trial->result;
    content_set allowed = public_contents(trial);
    if (!trial->evidence->round->offline || result->ended_directly)
        allowed |= contents_in(trial->get) | contents_in(trial->own);
    if (trial->is_outage)
        allowed |= knowledge_allowed_in_outage(trial->name,
                                               trial->is_full_outage ? trial->login : LOGIN_NONE);
    if (trial->is_outage || name_is_file(trial->name) || name_is_tag(trial->name))
        allowed |= contents_in(mirrored(trial));
    if ((result->contents | (trial->is_outage ? result->trimmed_from : 0)) & allowed)
        return NULL;
    if (trial->is_outage)
        return "served in an outage: the copy is neither public nor accepted for this login";
    return trial->get.outcome == OUTCOME_CONTENT
               ? "wrong content: the client got an old version, or the view of another"
               : "served without permission: the upstream would not have given this to the client";
}

/* Checks a reply that has no content while the upstream is up. */
static const char *check_refusal(const struct trial *trial)
{
    const struct result *result = trial->result;
    enum outcome outcome = trial->get.outcome;
    bool is_error = result->delivery == DELIVERY_ERROR;
    if (is_error && result->status == 401 && trial->login == LOGIN_NONE &&
        name_habits(trial->name)->wants_tokens && trial->name.item != ITEM_TOKEN)
        return NULL;
    if (outcome == OUTCOME_CONTENT && trial->own.outcome == OUTCOME_CONTENT)
        return "not served: the upstream would have served the client";
    if (!is_error)
        return outcome == OUTCOME_LOGIN_PAGE ? NULL
                                             : "wrong refusal: the upstream has no login page here";
    /* These answers have no status that a client could rely on. */
    bool is_any_error = outcome == OUTCOME_LOGIN_PAGE || outcome == OUTCOME_STORE_CHALLENGE ||
                        outcome == OUTCOME_DOWN;
    if (result->status == trial->get.status || result->status == trial->own.status ||
        (is_any_error && result->status >= 400))
        return NULL;
    return text("wrong refusal: the upstream would have answered %d", trial->own.status);
}

/* Checks a reply that has no content in an outage. */
static const char *check_outage_error(const struct trial *trial)
{
    const struct result *result = trial->result;
    /* Through the other section's address, a file shares the fate of that section's package. A
     * layer that repositories share is not served if the one that it came from is blocked. */
    if (!step_crosses_sections(trial->step) && trial->step->accept == ACCEPT_USUAL &&
        !servers_block_a_sharer(trial->name) &&
        knowledge_is_owed_in_outage(trial->name, trial->login, trial->is_full_outage))
        return "not served in an outage: the client has had this before, and may have it";
    if (trial->login == LOGIN_NONE && contents_in(mirrored(trial)) &&
        !knowledge_was_denied(trial->name))
        return "mirror not used: it would have served the client";
    if (result->ended_directly)
        return NULL;
    if (result->status == 404 && trial->login == LOGIN_NONE && mirrored(trial).status == 404)
        return NULL;
    if (result->status == 404 && !knowledge_has_not_found(trial->name, trial->login))
        return "404 in an outage: the upstream never gave one to this login";
    if (result->delivery == DELIVERY_LOGIN_PAGE && !result->was_redirected)
        return "login page in an outage: a refusal was stored as the content";
    return result->status >= 400 || result->delivery == DELIVERY_LOGIN_PAGE
               ? NULL
               : "no error in an outage: the reply is neither a copy nor an error";
}

/* A range that is passed on starts a background fetch of the whole file, whose request may reach
 * the upstream some rounds later. So each such range accounts for one body. */
static bool may_await_whole_fetch[NAMES];

void oracle_open(void)
{
    memset(may_await_whole_fetch, 0, sizeof may_await_whole_fetch);
}

static void note_passed_range(const struct trial *trial)
{
    const struct exchange_log *log = trial->evidence->log;
    for (size_t i = 0; i < log->count && trial->step->action == ACTION_LAST_BYTES; i++)
        may_await_whole_fetch[name_number(trial->name)] |=
            log->exchanges[i].status == 206 &&
            name_number(log->exchanges[i].query.name) == name_number(trial->name);
}

static bool has_cost_a_body(const struct trial *trial)
{
    const struct exchange_log *log = trial->evidence->log;
    for (const struct exchange *exchange = log->exchanges; exchange < log->exchanges + log->count;
         exchange++)
        if (exchange->sent_body && name_number(exchange->query.name) == name_number(trial->name))
            return true;
    return false;
}

/* Registries count each GET of a manifest that succeeds as a pull, and no HEAD. */
static const char *check_pulls(const struct trial *trial)
{
    const struct round *round = trial->evidence->round;
    for (const struct step *step = round->steps; step < round->steps + round->step_count; step++)
        if (step->action != ACTION_HEAD && step->name.item == trial->name.item)
            return NULL;
    return name_is_manifest(trial->name) && has_cost_a_body(trial)
               ? "counted pull: a client's HEAD has become a GET of the manifest"
               : NULL;
}

static const char *check_cost_of_index(const struct trial *trial)
{
    bool is_warm = trial->evidence->round->step_count == 1 && !trial->result->was_redirected &&
                   trial->login == LOGIN_NONE && trial->step->accept == ACCEPT_USUAL &&
                   trial->get.outcome == OUTCOME_CONTENT &&
                   knowledge_is_warm_index(trial->name, trial->get.content);
    return is_warm && has_cost_a_body(trial)
               ? "fetched again: an unchanged public index has cost the upstream a body"
               : NULL;
}

static const char *check_cost(const struct trial *trial)
{
    const struct evidence *evidence = trial->evidence;
    if (name_is_index(trial->name))
        return check_cost_of_index(trial);
    if (!knowledge_is_warm(trial->name) || step_crosses_sections(trial->step) ||
        servers_block_a_sharer(trial->name) || evidence->round->event == EVENT_DAMAGE)
        return NULL;
    /* Another step of the round may have been redirected to this name. */
    for (size_t i = 0; i < evidence->round->step_count; i++)
        if (evidence->round->steps[i].name.is_old && !trial->name.is_old)
            return NULL;
    if (expected(trial, LOGIN_NONE, false).outcome != OUTCOME_CONTENT)
        return NULL;
    /* A login may be checked unless the name has the digest, and its own copy needs a validator. */
    const struct habits *habits = name_habits(trial->name);
    bool checks_cost_a_body = habits->kind != KIND_OCI && (habits->validator == VALIDATOR_NONE ||
                                                           !knowledge_check_is_free(trial->name));
    /* A link that was signed for a login is a credential, so no other node is asked for its file.
     */
    checks_cost_a_body |= habits->links == LINKS_SIGNED && evidence->setup->nodes > 1;
    for (size_t i = 0; i < evidence->round->step_count; i++)
        if (checks_cost_a_body && step_login_at_upstream(&evidence->round->steps[i]) != LOGIN_NONE)
            return NULL;
    if (!has_cost_a_body(trial))
        return NULL;
    bool was_awaited = may_await_whole_fetch[name_number(trial->name)];
    may_await_whole_fetch[name_number(trial->name)] = false;
    return was_awaited ? NULL : "fetched again: a warm public file has cost the upstream a body";
}

static const char *judge(const struct trial *trial)
{
    const struct step *step = trial->step;
    const struct result *result = trial->result;
    bool may_break_off = trial->evidence->round->event == EVENT_KILL_WORKER || trial->is_damaged;
    bool has_content = result->delivery >= DELIVERY_CONTENT;
    if (step->ns == NS_UNKNOWN || servers_block(step->name)) {
        if (result->status / 100 == 4 || (may_break_off && result->status == 0))
            return NULL;
        return step->ns == NS_UNKNOWN ? "unknown namespace: the request was not refused"
                                      : "not blocked: the request was not refused";
    }
    /* In an outage the proxy hands out an anonymous token of its own. */
    if (result->delivery == DELIVERY_GARBAGE)
        return step->name.item == ITEM_TOKEN && trial->is_outage
                   ? NULL
                   : "wrong bytes: the name never had this content";
    bool is_whole = result->status == 200 && result->is_complete;
    if (result->delivery == DELIVERY_DAMAGED && !result->ended_directly &&
        (is_whole || !trial->is_damaged))
        return "damaged file: bytes that do not match the digest were delivered";
    const char *fault = has_content ? check_content(trial) : NULL;
    fault = fault ? fault : check_pulls(trial);
    if (fault || may_break_off)
        return fault;
    if (has_content)
        return result->is_complete ? check_cost(trial) : "cut off: the reply did not end";
    /* A path without a repository names nothing, and the proxy may say so by itself. */
    if (step->name.item == ITEM_KEY && result->status == 404)
        return NULL;
    if (step->action == ACTION_ONLY_IF_CACHED && result->status == 504)
        return NULL;
    return trial->is_outage ? check_outage_error(trial) : check_refusal(trial);
}

const char *oracle_judge(const struct evidence *evidence, const struct step *step,
                         const struct result *result)
{
    struct trial trial = {.evidence = evidence,
                          .step = step,
                          .result = result,
                          .name = step->name,
                          .login = step_login_at_upstream(step)};
    trial.get = expected(&trial, trial.login, false);
    trial.own = expected(&trial, trial.login, step->action == ACTION_HEAD);
    trial.is_outage = evidence->round->offline || trial.get.outcome == OUTCOME_DOWN;
    trial.is_full_outage =
        evidence->round->offline || (trial.is_outage && !answer_fails_after_redirect(trial.get));
    /* A client that has followed a redirect by itself has asked for the package's new name. */
    struct name renamed = step->name;
    renamed.is_old = false;
    trial.name = result->was_redirected ? renamed : step->name;
    trial.is_damaged = evidence->upstreams->is_damaged[name_number(renamed)];
    const char *fault = judge(&trial);
    note_passed_range(&trial);
    return fault;
}
