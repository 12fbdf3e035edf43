/* Visits the entries under a key, to rank them, change their proofs, or end their grants. */
#include "server/registry/copies.h"

#include <inttypes.h>

#include "server/access/access.h"
#include "server/cache/lookup.h"
#include "server/cache/purge.h"
#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/config/assets.h"
#include "server/http/vary.h"
#include "server/registry/stored_head.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"

/* The last line of an owned copy's variant has this prefix, followed by the id of the login. */
#define LOGIN_LINE_START VARY_LOGIN_NAME ":"

enum {
    LOGIN_LINE_LENGTH = sizeof LOGIN_LINE_START "0123456789abcdef\n" - 1
};

static void write_login_line(struct buffer *out, uint64_t login_id)
{
    buffer_printf(out, LOGIN_LINE_START "%016" PRIx64 "\n", login_id);
}

/* Returns the variant's last line if that names an owner, and an empty span otherwise. */
static struct span login_line_of(const struct entry *entry)
{
    struct span variant = span_of(entry_variant(entry));
    struct span end =
        span_after(variant, variant.length - size_at_most(variant.length, LOGIN_LINE_LENGTH));
    bool is_whole_line = end.data == variant.data || end.data[-1] == '\n';
    return is_whole_line && span_starts_with(end, SPAN(LOGIN_LINE_START)) ? end : SPAN("");
}

static enum copy_owner owner_of(const struct request *request, const struct entry *entry)
{
    SCRATCH_BUFFER(own_line);
    struct span line = login_line_of(entry);
    if (line.length == 0)
        return OWNER_NONE;
    write_login_line(own_line, registry_request(request)->login_id);
    return span_equals(line, buffer_span(own_line)) ? OWNER_THIS_LOGIN : OWNER_OTHER_LOGIN;
}

/* Is the entry the variant that the request's Accept selects? */
static bool is_wanted_variant(const struct request *request, const struct entry *entry)
{
    SCRATCH_BUFFER(scratch);
    SCRATCH_HEAD(head);
    struct span variant = span_of(entry_variant(entry));
    variant.length -= login_line_of(entry).length;
    if (variant.length > 0)
        return vary_matches(variant, &request->head, scratch);
    if (!registry_request(request)->has_narrow_accept)
        return true;
    struct span type = head_value(stored_head(entry, head), FIELD_CONTENT_TYPE);
    return !type.data || request_accepts(&request->head, type);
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
    enum copy_purpose purpose;
    uint64_t body_id; /* if not 0, only a copy with this body will do */
    /* If these are not NULL, only a duplicate of that download will do. */
    const struct digest *digest;
    const struct head *reply;
    struct cached_copy best;
    unsigned best_rank;
};

/* Ranks a copy for the purpose of a choice. Higher is better, and a copy of rank 0 is
 * not chosen. */
static unsigned rank_of(const struct choice *choice, const struct cached_copy *copy)
{
    const struct request *request = choice->request;
    const struct registry_request *state = registry_request(request);
    struct grantee grantee = grantee_of(state);
    enum visibility visibility = copy->proof.visibility;
    bool is_content = copy->entry->meta.status == 200;
    bool is_granted = copy->is_granted;
    if (choice->purpose == COPY_TO_CONFIRM_ANONYMOUSLY)
        return is_content && copy->owner == OWNER_NONE;
    if (choice->purpose == COPY_TO_CONFIRM_AS_CLIENT)
        return !is_content                       ? 0
               : is_granted                      ? 4
               : copy->owner == OWNER_THIS_LOGIN ? 3
               : visibility == VISIBILITY_PUBLIC ? 2
                                                 : 1;
    ASSERT(choice->purpose == COPY_FOR_OUTAGE);
    /* Another node can ask the upstream itself, so it gets only a public copy that needs no
     * revalidation. */
    enum forced_revalidation revalidation = stored_forced_revalidation(copy->entry, request);
    if (revalidation == REVALIDATION_REQUIRED ||
        (request->client.is_cache &&
         (revalidation || visibility != VISIBILITY_PUBLIC || live_settings()->offline)))
        return 0;
    if (is_granted && grant_is_trusted(&grantee, copy->meta.body_id))
        return 3;
    /* An anonymous 404 says nothing of what a login would get. */
    if (!is_content && state->login_id)
        return 0;
    return visibility != VISIBILITY_PRIVATE ? 2 : 1;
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
        !lookup_could_use(request, entry) || !copy_is_usable(request, entry))
        return;
    if (choice->digest && !is_duplicate(choice, &copy))
        return;
    struct grantee grantee = grantee_of(registry_request(request));
    copy.is_granted = grantee.login_id && grant_exists(&grantee, copy.meta.body_id);
    copy.owner = owner_of(request, entry);
    copy.proof = visibility_of(&copy.meta, &registry_request(request)->package);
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

struct cached_copy copies_choose(const struct request *request, enum copy_purpose purpose)
{
    struct choice choice = {.request = request, .purpose = purpose};
    visit_key(request, consider, &choice);
    return choice.best;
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

struct search {
    const struct request *request;
    enum copy_owner owner;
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
static void replace_public_names(const struct request *request, struct entry *entry,
                                 struct new_object object, struct span names)
{
    struct head old = {0};
    struct buffer text = {0};
    struct registry_meta meta = meta_of(entry);
    meta.public_names = names;
    stored_head(entry, &old);
    stored_head_write(&text,
                      &(struct stored_head_params){.reply = &old,
                                                   .url = &request->url,
                                                   .target = &registry_request(request)->target,
                                                   .meta = &meta,
                                                   .varies_by_accept = old.present & HAS(VARY)});
    object.head = bytes_of(buffer_span(&text));
    object.hash = request->hash;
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

void copy_make_public(const struct request *request, struct cached_copy *copy, int64_t asked_ns)
{
    ASSERT(copy->entry && copy->meta.body_id);
    /* Another request may have changed the list of names while the upstream was being asked. */
    struct cached_copy now = find_shared_copy(request, copy->meta.body_id);
    if (now.entry && body_of(now.entry)->state == BODY_COMPLETE && !rules_are_outdated()) {
        struct buffer names = {0};
        struct new_object object = new_object_like(now.entry);
        object.meta.requested_ns = asked_ns;
        object.meta.born_ms = asked_ns / 1000000;
        object.purged_hosts = 0;
        public_names_write_with(&names, now.meta.public_names,
                                &registry_request(request)->target.path, asked_ns);
        replace_public_names(request, now.entry, object, buffer_span(&names));
        buffer_free(&names);
    }
    copy_release(&now);
    now = find_shared_copy(request, copy->meta.body_id);
    if (now.entry) {
        copy_release(copy);
        *copy = now;
    }
}

static void make_private(void *context, struct entry *entry)
{
    struct search *search = context;
    const struct path_info *path = &registry_request(search->request)->target.path;
    struct buffer names = {0};
    if (entry->listed && entry->meta.status == 200 &&
        public_names_write_without(&names, meta_of(entry).public_names, path)) {
        /* The entry keeps its age, but must count as later than any twin on its way to the disk. */
        struct new_object object = new_object_like(entry);
        object.meta.requested_ns++;
        object.began_ns = object.checked_ns = clock_ns();
        search->has_found = true;
        if (body_of(entry)->state == BODY_COMPLETE)
            replace_public_names(search->request, entry, object, buffer_span(&names));
        /* A new head makes a new entry. The old entry still says public, so it is removed even if
         * it could not be replaced. */
        update_remove_entry(entry);
    }
    buffer_free(&names);
}

bool copies_make_private(const struct request *request)
{
    struct search search = {.request = request};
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

void copies_set_owner(const struct request *request, struct new_object *object)
{
    /* The object points into this buffer when the hook returns, so scratch will not do. The fetch
     * stores the object before it returns to the loop, and so before the hook can run again. */
    static struct buffer variant;
    const struct registry_request *state = registry_request(request);
    if (state->target.path.class == PATH_DIGEST ||
        registry_meta_read(span_of(object->head)).public_names.length > 0)
        return;
    variant.length = 0;
    buffer_add(&variant, span_of(object->variant));
    write_login_line(&variant, state->login_id);
    object->variant = bytes_of(buffer_span(&variant));
}
