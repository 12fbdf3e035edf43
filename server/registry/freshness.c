/* Works out whether a copy is fresh, and whether a login might be given other content. */
#include "server/registry/freshness.h"

#include "server/cache/lookup.h"
#include "server/cache/stored.h"
#include "server/registry/access_records.h"
#include "server/registry/figures.h"
#include "server/registry/listing.h"

enum {
    /* A file is confirmed this often, unless an index lists it, so that one which has been made
     * private does not stay public for ever. */
    FILE_FRESH_MS = 24 * 3600 * 1000,
};

static bool is_fresh_copy(const struct request *request, const struct cached_copy *copy,
                          enum digest_match match)
{
    const struct registry_request *state = registry_request(request);
    const struct path_info *path = &state->target.path;
    const struct entry *entry = copy->entry;
    int64_t age_ms = copy->proof.age_ms;
    bool has_just_come = request->waited_ms > 0 || body_of(entry)->state == BODY_FILLING;
    if (entry->meta.status != 200 || stored_forced_revalidation(entry, request) ||
        (request->method == METHOD_HEAD && path->rule->head_asks_upstream))
        return false;
    /* A replica may be newer than our index. Offline, an index must be fitted to what is stored. */
    if (path->class == PATH_INDEX && (request->makes_replica || live_settings()->offline))
        return false;
    if (path->class == PATH_DIGEST)
        return age_ms < FILE_FRESH_MS;
    if (match != DIGEST_NOT_EXPECTED)
        return match == DIGEST_MATCHES || (match == DIGEST_NOT_COMPUTED && has_just_come);
    if (path->class == PATH_FILE)
        return age_ms < FILE_FRESH_MS &&
               !listing_has_changed(state, &copy->meta, entry->meta.requested_ns);
    /* Once a file has not matched its listed digest, the indexes from before then are stale. */
    return entry->meta.requested_ns >= figures_of(state->target.registry)->unconfirmed_ns &&
           (age_ms < state->target.registry->config->revalidate || has_just_come);
}

static bool may_differ_by_login(const struct request *request, const struct cached_copy *copy,
                                enum digest_match match, bool is_fresh)
{
    const struct path_info *path = &registry_request(request)->target.path;
    if (path->class == PATH_DIGEST)
        return false;
    /* What is about to be fetched is checked with the login once. */
    if (!copy->entry)
        return true;
    bool has_own_copy = copies_have_content(request, OWNER_THIS_LOGIN);
    if (match == DIGEST_MATCHES)
        return has_own_copy;
    /* Every image client has a token, so if a fresh tag were asked about, none would be a hit. */
    if (path->class == PATH_INDEX && !(path->rule->is_manifest && is_fresh))
        return true;
    /* The rest is taken to be the same for all, unless logins have had their own, or a redirect has
     * led to unverified content, as one would to a login page. */
    bool may_be_login_page = !copy->meta.digest.algorithm &&
                             stored_provenance(copy->entry).redirects.length > 0 &&
                             !is_known_same_for_logins(copy->meta.body_id);
    return may_be_login_page || has_own_copy || copies_have_content(request, OWNER_OTHER_LOGIN);
}

struct permission_inputs permission_inputs_of_copy(const struct request *request,
                                                   const struct cached_copy *copy)
{
    const struct registry_request *state = registry_request(request);
    struct grantee grantee = grantee_of(state);
    enum digest_match match = copy->entry ? listing_match(state, &copy->meta) : DIGEST_NOT_EXPECTED;
    struct permission_inputs inputs = {.visibility = copy->proof.visibility,
                                       .is_fresh = copy->proof.visibility == VISIBILITY_PUBLIC &&
                                                   is_fresh_copy(request, copy, match)};
    if (state->login_id) {
        bool is_trusted = copy->entry && grant_is_trusted(&grantee, copy->meta.body_id);
        inputs.login = is_trusted ? LOGIN_TRUSTED : LOGIN_UNTRUSTED;
        inputs.may_differ_by_login = may_differ_by_login(request, copy, match, inputs.is_fresh);
    }
    return inputs;
}

/* On an ordinary path the core's own rules hold, with two more reasons to force a revalidation. */
static enum forced_revalidation revalidation_of_ordinary_copy(const struct request *request,
                                                              const struct entry *entry)
{
    /* The URL may be a stored path of another section, which guards the copy. */
    if (registry_meta_read(span_of(entry_head(entry))).body_id)
        return REVALIDATION_REQUIRED;
    return ordinary_copy_may_be_private(request, entry) ? REVALIDATION_IF_REACHABLE
                                                        : REVALIDATION_NOT_FORCED;
}

void check_freshness(const struct request *request, const struct entry *entry,
                     struct freshness *freshness)
{
    const struct registry_request *state = registry_request(request);
    if (!state)
        return;
    if (!is_for_stored_path(state)) {
        enum forced_revalidation revalidation = revalidation_of_ordinary_copy(request, entry);
        freshness->revalidation =
            revalidation > freshness->revalidation ? revalidation : freshness->revalidation;
        return;
    }
    /* The copy is only looked at, so the entry needs no pin of its own. */
    struct cached_copy copy = {.entry = (struct entry *)entry,
                               .meta = registry_meta_read(span_of(entry_head(entry)))};
    copy.proof = visibility_of(&copy.meta, &state->package);
    struct permission_inputs inputs = permission_inputs_of_copy(request, &copy);
    bool is_confirmed = copy.meta.body_id && copy.meta.body_id == state->confirmed_body_id;
    bool is_fresh = is_confirmed || (permission_decide(&inputs) == ACTION_SERVE_CANDIDATE &&
                                     copy_is_usable(request, entry));
    /* Without REVALIDATION_REQUIRED, the core would serve the entry in an outage. Only source.c may
     * decide that. */
    *freshness = (struct freshness){.age_ms = freshness->age_ms,
                                    .lifetime = is_fresh ? freshness->age_ms / 1000 + 1 : 0,
                                    .revalidation =
                                        is_fresh ? REVALIDATION_NOT_FORCED : REVALIDATION_REQUIRED};
}

/* One login's index is unlikely to answer another login, so neither waits for the other. */
void separate_fetches_by_login(struct request *request, struct lookup *lookup)
{
    const struct registry_request *state = registry_request(request);
    if (state && state->target.path.class == PATH_INDEX && !state->target.path.rule->is_manifest)
        lookup->cache_lock_key += state->login_id;
}
