#include "server/lease/table.h"

#include <xxhash.h>

#include "server/io/memory.h"

enum {
    VERSIONS_MAX = 16,
    /* What would take more room than this is polled. */
    TEXT_MAX = 4096,
};

struct lease {
    LIST_ENTRY(lease) bucket, of_object;
    struct object *object;
    struct session *session;
    uint64_t id, ask, serial;
    int64_t until_ms;
    uint32_t unconfirmed; /* grants whose reply has not begun */
};

void registry_open(struct registry *registry, uint64_t seed)
{
    registry->seed = registry->sessions.seed = seed;
    registry->bucket_count = registry->limit / 2 + 1;
    registry->objects = must_allocate(registry->bucket_count * sizeof *registry->objects);
    registry->leases = must_allocate(registry->bucket_count * sizeof *registry->leases);
    TAILQ_INIT(&registry->rota);
}

static struct object_list *objects_like(const struct registry *registry, struct span key)
{
    return &registry->objects[XXH3_64bits_withSeed(key.data, key.length, registry->seed) %
                              registry->bucket_count];
}

static struct lease_list *leases_like(const struct registry *registry, uint64_t session,
                                      uint64_t id)
{
    return &registry->leases[XXH3_64bits_withSeed(&id, sizeof id, registry->seed ^ session) %
                             registry->bucket_count];
}

static struct object *find_object(const struct registry *registry, struct span key)
{
    struct object *object = LIST_FIRST(objects_like(registry, key));
    while (object && !span_equals(object_key(object), key))
        object = LIST_NEXT(object, bucket);
    return object;
}

static struct lease *find_lease(const struct registry *registry, uint64_t session, uint64_t id,
                                const struct object *object)
{
    struct lease *lease = LIST_FIRST(leases_like(registry, session, id));
    while (lease && (lease->session->id != session || lease->id != id || lease->object != object))
        lease = LIST_NEXT(lease, bucket);
    return lease;
}

static size_t text_length(const struct version *version)
{
    return version->url.length + version->variant.length + version->tags.length;
}

static void forget_versions(struct registry *registry, struct object *object)
{
    for (struct kept_version *kept; (kept = SLIST_FIRST(&object->versions));) {
        SLIST_REMOVE_HEAD(&object->versions, link);
        registry->bytes -= sizeof *kept + text_length(&kept->version);
        free(kept);
    }
}

static void end_lease(struct registry *registry, struct lease *lease)
{
    struct object *object = lease->object;
    LIST_REMOVE(lease, bucket);
    LIST_REMOVE(lease, of_object);
    lease->session->lease_count--;
    registry->lease_count--;
    registry->bytes -= sizeof *lease;
    free(lease);
    if (!LIST_EMPTY(&object->leases))
        return;
    TAILQ_REMOVE(&registry->rota, object, rota);
    forget_versions(registry, object);
    object->untracked = false;
}

static struct object *add_object(struct registry *registry, struct span key)
{
    if (registry->object_count >= 2 * registry->limit || key.length > TEXT_MAX)
        return NULL;
    struct object *object = must_allocate(sizeof *object + key.length);
    object->changes.last_ms = registry->now_ms;
    object->key_length = (uint32_t)key.length;
    memcpy(object->key, key.data, key.length);
    LIST_INSERT_HEAD(objects_like(registry, key), object, bucket);
    registry->object_count++;
    registry->bytes += sizeof *object + key.length;
    return object;
}

static struct lease *add_lease(struct registry *registry, struct session *session, uint64_t id,
                               struct object *object)
{
    struct lease *lease = must_allocate(sizeof *lease);
    *lease = (struct lease){
        .object = object, .session = session, .id = id, .serial = ++registry->last_serial};
    if (LIST_EMPTY(&object->leases)) {
        object->checked_ms = registry->now_ms;
        TAILQ_INSERT_TAIL(&registry->rota, object, rota);
    }
    LIST_INSERT_HEAD(leases_like(registry, session->id, id), lease, bucket);
    LIST_INSERT_HEAD(&object->leases, lease, of_object);
    session->lease_count++;
    registry->lease_count++;
    registry->bytes += sizeof *lease;
    return lease;
}

static uint32_t share_of_each(const struct registry *registry)
{
    uint32_t holders = registry->sessions.live_count;
    return holders == 0 || holders > registry->limit ? 1 : registry->limit / holders;
}

static int64_t term_of(const struct registry *registry, const struct petition *petition,
                       struct object *object)
{
    object->asked_ms = registry->now_ms;
    object->adaptive |= petition->want == WANT_LEASE;
    return petition->want == WANT_COPY
               ? TERM_MAX_MS
               : term_for(changes_estimate(&object->changes, registry->now_ms),
                          petition->read_gap_ms, registry->longest_ms);
}

struct grant registry_grant(struct registry *registry, const struct petition *petition,
                            const struct in6_addr *address, struct span key)
{
    struct session *session =
        sessions_admit(&registry->sessions, petition->holder, address, registry->now_ms);
    if (!session)
        return (struct grant){petition->ask};
    struct grant grant = {petition->ask, session->id, 0, share_of_each(registry)};
    struct object *object = find_object(registry, key);
    struct lease *lease = find_lease(registry, session->id, petition->id, object);
    bool has_room =
        lease || (session->lease_count < grant.limit && registry->lease_count < registry->limit);
    if (petition->want == WANT_NONE || !has_room ||
        !(object || (object = add_object(registry, key))) ||
        !(grant.term_ms = term_of(registry, petition, object)))
        return grant;
    lease = lease ? lease : add_lease(registry, session, petition->id, object);
    lease->ask = petition->ask > lease->ask ? petition->ask : lease->ask;
    lease->unconfirmed++;
    grant.serial = lease->serial;
    if (lease->until_ms < registry->now_ms + grant.term_ms)
        lease->until_ms = registry->now_ms + grant.term_ms;
    return grant;
}

static void take_back(struct registry *registry, struct lease *lease)
{
    if (lease->until_ms >= registry->now_ms)
        session_queue(lease->session, lease->id, registry->position, lease->until_ms);
    end_lease(registry, lease);
}

static void note_change(struct registry *registry, struct object *object)
{
    if (object->adaptive)
        changes_note(&object->changes, registry->now_ms);
    for (struct lease *lease = LIST_FIRST(&object->leases), *next; lease; lease = next) {
        next = LIST_NEXT(lease, of_object);
        take_back(registry, lease);
    }
}

static struct span keep_text(char **at, struct span text)
{
    struct span kept = {*at, text.length};
    *at = text.length ? mempcpy(*at, text.data, text.length) : *at;
    return kept;
}

static void keep_version(struct registry *registry, struct object *object,
                         const struct version *version)
{
    struct kept_version *kept = must_allocate(sizeof *kept + text_length(version));
    char *at = kept->text;
    kept->version = *version;
    kept->version.url = keep_text(&at, version->url);
    kept->version.variant = keep_text(&at, version->variant);
    kept->version.tags = keep_text(&at, version->tags);
    SLIST_INSERT_HEAD(&object->versions, kept, link);
    registry->bytes += sizeof *kept + text_length(version);
}

/* Returns the version that is kept for the same variant, or NULL; and counts the others. */
static const struct version *find_version(const struct object *object, const struct version *like,
                                          size_t *others)
{
    const struct kept_version *kept;
    SLIST_FOREACH(kept, &object->versions, link)
    {
        if (kept->version.scope == like->scope && span_equals(kept->version.variant, like->variant))
            return &kept->version;
        ++*others;
    }
    return NULL;
}

void registry_confirm(struct registry *registry, const struct grant *grant, uint64_t id,
                      struct span key, const struct version *version)
{
    struct object *object = find_object(registry, key);
    struct lease *lease = find_lease(registry, grant->session, id, object);
    if (!lease || lease->serial != grant->serial)
        return;
    lease->unconfirmed -= lease->unconfirmed > 0;
    if (!version) {
        if (SLIST_EMPTY(&object->versions) && !object->untracked && lease->unconfirmed == 0)
            end_lease(registry, lease);
        return;
    }
    size_t others = 0;
    const struct version *known = find_version(object, version, &others);
    if (known && known->fingerprint != version->fingerprint)
        note_change(registry, object);
    else if (known ? !span_equals(known->tags, version->tags)
                   : others == VERSIONS_MAX || text_length(version) > 2 * TEXT_MAX)
        object->untracked = true;
    else if (!known)
        keep_version(registry, object, version);
}

void registry_release(struct registry *registry, const struct session *session, uint64_t id,
                      uint64_t ask)
{
    for (struct lease *lease = LIST_FIRST(leases_like(registry, session->id, id)), *next; lease;
         lease = next) {
        next = LIST_NEXT(lease, bucket);
        if (lease->session == session && lease->id == id && lease->ask <= ask)
            end_lease(registry, lease);
    }
}

void registry_change(struct registry *registry, struct span key)
{
    struct object *object = find_object(registry, key);
    if (object)
        note_change(registry, object);
}

void registry_compare(struct registry *registry, struct span key, const struct version *version)
{
    struct object *object = find_object(registry, key);
    const struct version *known = object ? find_version(object, version, &(size_t){0}) : NULL;
    if (known && known->fingerprint != version->fingerprint)
        note_change(registry, object);
}

static bool is_concerned(const struct object *object, change_test *test, const void *context)
{
    const struct lease *lease;
    const struct kept_version *kept;
    LIST_FOREACH (lease, &object->leases, of_object)
        if (lease->unconfirmed > 0 || object->untracked)
            return test(context, object_key(object), NULL);
    SLIST_FOREACH(kept, &object->versions, link)
    if (test(context, object_key(object), &kept->version.tags))
        return true;
    return false;
}

void registry_change_where(struct registry *registry, change_test *test, const void *context)
{
    for (struct object *object = TAILQ_FIRST(&registry->rota), *next; object; object = next) {
        next = TAILQ_NEXT(object, rota);
        if (is_concerned(object, test, context))
            note_change(registry, object);
    }
}

const struct object *registry_next_to_check(struct registry *registry, int64_t before_ms)
{
    struct object *object = TAILQ_FIRST(&registry->rota);
    if (!object || object->checked_ms > before_ms)
        return NULL;
    object->checked_ms = registry->now_ms;
    TAILQ_REMOVE(&registry->rota, object, rota);
    TAILQ_INSERT_TAIL(&registry->rota, object, rota);
    return object;
}

static void sweep_object(struct registry *registry, struct object *object)
{
    for (struct lease *lease = LIST_FIRST(&object->leases), *next; lease; lease = next) {
        next = LIST_NEXT(lease, of_object);
        if (lease->until_ms < registry->now_ms || lease->session->is_over)
            end_lease(registry, lease);
        else if (registry->lease_count == registry->limit &&
                 lease->session->lease_count > share_of_each(registry))
            take_back(registry, lease); /* it has the room of a holder that came later */
    }
    /* A history is kept for as long as somebody asks for the object, while there is room. */
    bool remembered = object->changes.count > 0 &&
                      registry->now_ms - object->asked_ms <= registry->longest_ms &&
                      registry->object_count < registry->limit + registry->lease_count / 2;
    if (!LIST_EMPTY(&object->leases) || remembered)
        return;
    LIST_REMOVE(object, bucket);
    registry->object_count--;
    registry->bytes -= sizeof *object + object->key_length;
    free(object);
}

void registry_sweep(struct registry *registry, size_t parts)
{
    for (size_t i = 0; i <= registry->bucket_count / parts && registry->object_count > 0; i++) {
        registry->next_swept = (registry->next_swept + 1) % registry->bucket_count;
        for (struct object *object = LIST_FIRST(&registry->objects[registry->next_swept]), *next;
             object; object = next) {
            next = LIST_NEXT(object, bucket);
            sweep_object(registry, object);
        }
    }
    sessions_sweep(&registry->sessions, registry->now_ms);
}

void registry_close(struct registry *registry)
{
    registry->now_ms = INT64_MAX / 2;
    registry_sweep(registry, 1);
    free(registry->objects);
    free(registry->leases);
}
