/* Visits the entries under a key, to rank them, change their proofs, or end their grants. */
#include "server/registry/copies.h"

#include "server/access/access.h"
#include "server/cache/lookup.h"
#include "server/cache/purge.h"
#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/config/assets.h"
#include "server/http/vary.h"
#include "server/registry/keys.h"
#include "server/registry/stored_head.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"

/* How well a copy's form suits a request. A form is one of the representations that Accept selects
 * among. */
enum form_fit {
    FORM_UNFIT,
    FORM_TOLERATED, /* the request accepts the copy's type, but would be given another */
    FORM_NAMED,     /* the request names the copy's type, though it is not this request's variant */
    FORM_WANTED,
};

static enum form_fit fit_of_form(const struct request *request, const struct entry *entry)
{
    SCRATCH_BUFFER(scratch);
    SCRATCH_HEAD(head);
    struct span variant = variant_without_owner(entry);
    if (variant.length > 0 ? vary_matches(variant, &request->head, scratch)
                           : !registry_request(request)->has_narrow_accept)
        return FORM_WANTED;
    struct span type = head_value(stored_head(entry, head), FIELD_CONTENT_TYPE);
    enum acceptance acceptance =
        type.data ? acceptance_of(&request->head, type) : ACCEPTED_BY_WILDCARD;
    if (acceptance == NOT_ACCEPTED)
        return FORM_UNFIT;
    /* A copy without a variant is what clients get who accept everything. */
    if (variant.length == 0)
        return FORM_WANTED;
    return entry->meta.status != 200        ? FORM_UNFIT
           : acceptance == ACCEPTED_BY_NAME ? FORM_NAMED
                                            : FORM_TOLERATED;
}

static bool is_wanted_variant(const struct request *request, const struct entry *entry)
{
    return fit_of_form(request, entry) == FORM_WANTED;
}

/* A copy may have come from another mirror or another package, which has been blocked since. */
static bool came_from_allowed_url(const struct request *request, const struct entry *entry)
{
    const struct config *config = proxy.config;
    if (!config->assets->blocklist && !config->assets->allowlist && config->rules.count == 0)
        return true;
    struct span urls = span_of(entry_urls(entry));
    struct span fetched = span_cut(&urls, ' ');
    struct url url;
    return !url_parse(fetched.length > 0 ? fetched : span_of(entry_key(entry)), &url) &&
           access_admits_configured_url(&url, &(struct failure){0});
}

bool copy_is_usable(const struct request *request, const struct entry *entry)
{
    return is_wanted_variant(request, entry) && came_from_allowed_url(request, entry);
}

static void visit_key(const struct request *request, void (*visit)(void *, struct entry *),
                      void *context)
{
    purge_visit_key(buffer_span(&request->key), visit, context);
}

static struct registry_meta meta_of(const struct entry *entry)
{
    return entry->scope == SCOPE_REGISTRIES ? registry_meta_read(span_of(entry_head(entry)))
                                            : (struct registry_meta){0};
}

/* The state of a search for the best copy. */
struct choice {
    const struct request *request;
    const struct target *other_target; /* NULL for the request's own */
    enum copy_purpose purpose;
    uint64_t body_id; /* if not 0, only a copy with this body will do */
    /* If these are not NULL, only a duplicate of that download will do. */
    const struct digest *digest;
    const struct head *reply;
    struct cached_copy best;
    unsigned best_rank;
};

static struct grantee grantee_for(const struct choice *choice)
{
    struct grantee grantee = grantee_of(registry_request(choice->request));
    grantee.package = choice->other_target ? choice->other_target->path.package : grantee.package;
    return grantee;
}

/* Ranks a copy for an outage by who may have it. */
static unsigned rank_by_permission(const struct choice *choice, const struct cached_copy *copy)
{
    const struct request *request = choice->request;
    const struct registry_request *state = registry_request(request);
    struct grantee grantee = grantee_for(choice);
    enum visibility visibility = copy->proof.visibility;
    /* A node that can still ask the upstream gets only a public copy that needs no revalidation. */
    enum forced_revalidation revalidation = stored_forced_revalidation(copy->entry, request);
    if (revalidation == REVALIDATION_REQUIRED ||
        (request->client.is_cache && state->peer_need != PEER_IN_OUTAGE &&
         (revalidation || visibility != VISIBILITY_PUBLIC || live_settings()->offline)))
        return 0;
    if (copy->is_granted && grant_is_trusted(&grantee, copy->meta.body_id))
        return 3;
    /* An anonymous 404 says nothing of what a login would get. */
    if (copy->entry->meta.status != 200 && state->login_id)
        return 0;
    return visibility != VISIBILITY_PRIVATE ? 2 : 1;
}

/* Permission counts first, then the form, and then whether the body is there. Of the forms that a
 * client names, the newest is best, except for an image's tag, where another variant may be a
 * single platform or an older format. */
static unsigned rank_for_outage(const struct choice *choice, const struct cached_copy *copy,
                                enum form_fit fit)
{
    unsigned permission = rank_by_permission(choice, copy);
    if (fit == FORM_NAMED && !path_is_tag(&registry_request(choice->request)->target.path))
        fit = FORM_WANTED;
    unsigned readiness = copy->owner == OWNER_TAG_HISTORY  ? 0
                         : !copy_is_whole(copy)            ? 1
                         : copy->owner == OWNER_SUPERSEDED ? 2
                                                           : 3;
    return permission ? permission << 4 | fit << 2 | readiness : 0;
}

/* Ranks a copy for the purpose of a choice. Higher is better, and a copy of rank 0 is
 * not chosen. */
static unsigned rank_of(const struct choice *choice, const struct cached_copy *copy)
{
    enum form_fit fit =
        choice->other_target ? FORM_WANTED : fit_of_form(choice->request, copy->entry);
    bool is_content = copy->entry->meta.status == 200;
    if (fit < (choice->purpose == COPY_FOR_OUTAGE ? FORM_TOLERATED : FORM_WANTED))
        return 0;
    switch (choice->purpose) {
    case COPY_TO_CONFIRM_ANONYMOUSLY:
        return is_content && copy->owner == OWNER_NONE;
    case COPY_TO_CONFIRM_AS_CLIENT:
        return !is_content || copy->owner >= OWNER_SUPERSEDED ? 0
               : copy->is_granted                             ? 4
               : copy->owner == OWNER_THIS_LOGIN              ? 3
               : copy->proof.visibility == VISIBILITY_PUBLIC  ? 2
                                                              : 1;
    case COPY_FOR_OUTAGE:
        return rank_for_outage(choice, copy, fit);
    case COPY_CURRENT:
        return copy->owner == OWNER_NONE;
    case COPY_SUPERSEDED:
        return copy->owner == OWNER_SUPERSEDED;
    case COPY_TAG_HISTORY:
        return copy->owner == OWNER_TAG_HISTORY;
    }
    UNREACHABLE();
}

static bool have_same_field(const struct head *a, const struct head *b, const char *name)
{
    return span_equals(head_value_named(a, name), head_value_named(b, name));
}

/* A duplicate has the same body, and agrees in the fields that give the body its meaning. An empty
 * reply says all that it says in its fields, so it has no duplicate. */
static bool is_duplicate(const struct choice *choice, const struct cached_copy *copy)
{
    SCRATCH_HEAD(scratch);
    struct record computed = record_read(RECORD_COMPUTED_DIGEST, copy->meta.body_id);
    if (!digests_agree(&computed.digest, choice->digest) || stored_length(copy->entry) == 0)
        return false;
    const struct head *stored = stored_head(copy->entry, scratch);
    const struct head *reply = choice->reply;
    /* A copy with other validators could never be confirmed for this login. Only a file's date
     * counts, since a login's index is not confirmed by date. */
    bool is_file = registry_request(choice->request)->target.path.class == PATH_FILE;
    return span_equals(upstream_etag(stored), upstream_etag(reply)) &&
           (!is_file || have_same_field(stored, reply, "Last-Modified")) &&
           have_same_field(stored, reply, "Content-Type") && have_same_field(stored, reply, "Link");
}

static void consider(void *context, struct entry *entry)
{
    struct choice *choice = context;
    const struct request *request = choice->request;
    struct cached_copy copy = {.entry = entry, .meta = meta_of(entry)};
    if (!copy.meta.body_id || (choice->body_id && copy.meta.body_id != choice->body_id) ||
        !lookup_could_use(request, entry) || !came_from_allowed_url(request, entry))
        return;
    if (choice->digest && !is_duplicate(choice, &copy))
        return;
    struct grantee grantee = grantee_for(choice);
    copy.is_granted = grantee.login_id && grant_exists(&grantee, copy.meta.body_id);
    copy.owner = owner_of(request, entry);
    copy.proof =
        visibility_of(&copy.meta, choice->other_target ? choice->other_target
                                                       : &registry_request(request)->package);
    unsigned rank = rank_of(choice, &copy);
    bool is_newer =
        choice->best.entry && entry->meta.requested_ns > choice->best.entry->meta.requested_ns;
    if (rank > choice->best_rank || (rank == choice->best_rank && is_newer)) {
        copy_release(&choice->best);
        choice->best = copy;
        choice->best_rank = rank;
        entry_hold(entry);
    }
}

static void consider_key(void *choice, struct span key)
{
    purge_visit_key(key, consider, choice);
}

static void consider_spellings(struct choice *choice, struct span key)
{
    if (choice->purpose == COPY_FOR_OUTAGE)
        keys_visit_spellings(key, consider_key, choice);
    else
        consider_key(choice, key);
}

/* No index may have been read since the start that says whether the target's query is a signature.
 * So an outage looks under the key of a signed file too. */
static struct cached_copy choose(struct choice *choice, const struct target *target,
                                 struct span key)
{
    SCRATCH_BUFFER(signed_key);
    consider_spellings(choice, key);
    if (!choice->best.entry && choice->purpose == COPY_FOR_OUTAGE &&
        target->path.class == PATH_FILE && span_contains(target->rest, '?')) {
        keys_write_signed(signed_key, target);
        consider_spellings(choice, buffer_span(signed_key));
    }
    return choice->best;
}

struct cached_copy copies_choose(const struct request *request, enum copy_purpose purpose)
{
    return choose(&(struct choice){.request = request, .purpose = purpose},
                  &registry_request(request)->target, buffer_span(&request->key));
}

struct cached_copy copies_choose_at(const struct request *request, const struct target *target,
                                    enum copy_purpose purpose)
{
    SCRATCH_BUFFER(key);
    target_write_key(key, target);
    return choose(&(struct choice){.request = request, .other_target = target, .purpose = purpose},
                  target, buffer_span(key));
}

struct cached_copy copies_find_duplicate(const struct request *request, const struct digest *digest,
                                         const struct head *reply)
{
    struct choice choice = {
        .request = request, .purpose = COPY_TO_CONFIRM_AS_CLIENT, .digest = digest, .reply = reply};
    visit_key(request, consider, &choice);
    return choice.best;
}

void copy_release(struct cached_copy *copy)
{
    entry_drop(&copy->entry);
    *copy = (struct cached_copy){0};
}

bool copy_is_whole(const struct cached_copy *copy)
{
    return body_of(copy->entry)->state == BODY_COMPLETE ||
           record_exists(record_read(RECORD_COMPUTED_DIGEST, copy->meta.body_id));
}

struct search {
    const struct request *request;
    enum copy_owner owner;
    bool is_absence;
    bool has_found;
};

static void look_for_content(void *context, struct entry *entry)
{
    struct search *search = context;
    search->has_found |= entry->meta.status == 200 && entry->scope == SCOPE_REGISTRIES &&
                         owner_of(search->request, entry) == search->owner;
}

bool copies_have_content(const struct request *request, enum copy_owner owner)
{
    struct search search = {.request = request, .owner = owner};
    visit_key(request, look_for_content, &search);
    return search.has_found;
}

struct body_search {
    uint64_t body_id;
    struct entry *found;
};

static void look_for_body(void *context, struct entry *entry)
{
    struct body_search *search = context;
    if (!search->found && meta_of(entry).body_id == search->body_id && !entry_is_part(entry) &&
        body_of(entry)->state != BODY_ABANDONED)
        search->found = entry_hold(entry);
}

struct entry *copies_find_body(const struct request *request, uint64_t body_id)
{
    struct body_search search = {.body_id = body_id};
    if (body_id)
        visit_key(request, look_for_body, &search);
    return search.found;
}

static void look_for_any_content(void *has_found, struct entry *entry)
{
    *(bool *)has_found |= entry->meta.status == 200 && entry->scope == SCOPE_REGISTRIES;
}

bool copies_exist_at(const struct target *target)
{
    SCRATCH_BUFFER(key);
    bool has_found = false;
    target_write_key(key, target);
    purge_visit_key(buffer_span(key), look_for_any_content, &has_found);
    return has_found;
}

/* Renews a complete entry, and its twin in the other tier, as `object` with `names` for
 * its proofs. */
static void replace_public_names(const struct target *target, struct entry *entry,
                                 struct new_object object, struct span names)
{
    SCRATCH_BUFFER(url_text);
    struct url url;
    struct head old = {0};
    struct buffer text = {0};
    struct registry_meta meta = meta_of(entry);
    meta.public_names = names;
    stored_head(entry, &old);
    target_write_url(url_text, target);
    url_parse(buffer_span(url_text), &url);
    stored_head_write(&text,
                      &(struct stored_head_params){.reply = &old,
                                                   .url = &url,
                                                   .target = target,
                                                   .meta = &meta,
                                                   .varies_by_accept = old.present & HAS(VARY)});
    object.head = bytes_of(buffer_span(&text));

    object.length = stored_length(entry);
    update_renew_entry(entry, &object);
    head_free(&old);
    buffer_free(&text);
}

static struct cached_copy find_shared_copy(const struct request *request, uint64_t body_id)
{
    struct choice choice = {
        .request = request, .purpose = COPY_TO_CONFIRM_ANONYMOUSLY, .body_id = body_id};
    visit_key(request, consider, &choice);
    return choice.best;
}

void copy_add_proof(const struct target *target, const struct cached_copy *copy, int64_t asked_ns)
{
    SCRATCH_BUFFER(names);
    if (!copy->entry || body_of(copy->entry)->state != BODY_COMPLETE || rules_are_outdated())
        return;
    struct new_object object = new_object_like(copy->entry);
    object.meta.requested_ns = asked_ns;
    object.meta.born_ms = asked_ns / 1000000;
    object.purged_hosts = 0;
    public_names_write_with(names, copy->meta.public_names, &target->path, asked_ns);
    replace_public_names(target, copy->entry, object, buffer_span(names));
}

void copy_make_public(const struct request *request, struct cached_copy *copy, int64_t asked_ns)
{
    ASSERT(copy->entry && copy->meta.body_id);
    /* Another request may have changed the list of names while the upstream was being asked. */
    struct cached_copy now = find_shared_copy(request, copy->meta.body_id);
    copy_add_proof(&registry_request(request)->target, &now, asked_ns);
    copy_release(&now);
    now = find_shared_copy(request, copy->meta.body_id);
    if (now.entry) {
        copy_release(copy);
        *copy = now;
    }
}

void copy_mark_superseded(const struct request *request, const struct cached_copy *copy,
                          int64_t asked_ns)
{
    SCRATCH_BUFFER(variant);
    SCRATCH_BUFFER(names);
    ASSERT(copy->proof.visibility != VISIBILITY_PRIVATE);
    struct new_object object = new_object_like(copy->entry);
    buffer_add(variant, variant_without_owner(copy->entry));
    owner_write_line(variant, request, OWNER_SUPERSEDED);
    object.variant = bytes_of(buffer_span(variant));
    /* The request time is raised by a nanosecond, so that a pending write of the old entry to the
     * disk cannot overwrite this one. */
    object.meta.requested_ns++;
    /* A refresh ends by purging all that was requested before it began. */
    if (request->must_refetch)
        object.meta.requested_ns = registry_request(request)->began_ns;
    object.began_ns = object.checked_ns = clock_ns();
    public_names_write_with(names, SPAN(""), &registry_request(request)->target.path, asked_ns);
    replace_public_names(&registry_request(request)->target, copy->entry, object,
                         buffer_span(names));
}

/* Would the upstream send the entry's form to this request, if it still had the name? An image
 * registry heeds no wildcard, so there that is sure only for the request's own variant. */
static bool would_be_sent(const struct request *request, const struct entry *entry)
{
    enum form_fit fit = fit_of_form(request, entry);
    return registry_request(request)->has_narrow_accept
               ? fit == FORM_WANTED && variant_without_owner(entry).length > 0
               : fit != FORM_UNFIT || path_is_tag(&registry_request(request)->target.path);
}

static void make_private(void *context, struct entry *entry)
{
    struct search *search = context;
    const struct path_info *path = &registry_request(search->request)->target.path;
    struct buffer names = {0};
    if (search->is_absence && !would_be_sent(search->request, entry))
        return;
    if (entry->listed && entry->meta.status == 200 &&
        public_names_write_without(&names, meta_of(entry).public_names, path)) {
        /* The request time is raised by a nanosecond, so that a pending write of the old entry to
         * the disk cannot overwrite this one. */
        struct new_object object = new_object_like(entry);
        object.meta.requested_ns++;
        object.began_ns = object.checked_ns = clock_ns();
        search->has_found = true;
        if (body_of(entry)->state == BODY_COMPLETE)
            replace_public_names(&registry_request(search->request)->target, entry, object,
                                 buffer_span(&names));
        /* A new head makes a new entry. The old entry still says public, so it is removed even if
         * it could not be replaced. */
        update_remove_entry(entry);
    }
    buffer_free(&names);
}

bool copies_make_private(const struct request *request, bool is_absence)
{
    struct search search = {.request = request, .is_absence = is_absence};
    visit_key(request, make_private, &search);
    return search.has_found;
}

struct grant_visit {
    const struct request *request;
    const struct grant_ending *ending;
};

static void end_grant(void *context, struct entry *entry)
{
    const struct grant_visit *visit = context;
    const struct grant_ending *ending = visit->ending;
    struct grantee grantee = grantee_of(registry_request(visit->request));
    uint64_t body_id = meta_of(entry).body_id;
    bool is_spared =
        ending->given_body_id &&
        (body_id == ending->given_body_id || !is_wanted_variant(visit->request, entry) ||
         (ending->spares_own_copy && owner_of(visit->request, entry) == OWNER_THIS_LOGIN));
    if (!is_spared)
        grant_remove(&grantee, body_id, ending->made_before_ns);
}

void copies_end_grants(const struct request *request, const struct grant_ending *ending)
{
    visit_key(request, end_grant, &(struct grant_visit){.request = request, .ending = ending});
}
