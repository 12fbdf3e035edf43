/* Keeps objects in a hash table by key, and leases in another by session and id. */
#include "server/lease/table.h"

#include <xxhash.h>

#include "server/io/memory.h"
#include "shm/base/assertion.h"

enum {
    VERSIONS_MAX = 16, /* for each object */
    /* A longer key gets no lease. A version whose texts are over twice as long is not kept. */
    TEXT_MAX = 4096,
};

struct lease {
    LIST_ENTRY(lease) bucket, of_object;
    struct leased_object *object;
    struct session *session;
    uint64_t id;     /* the holder's name for the object */
    uint64_t ask;    /* the greatest that the lease has been requested with */
    uint64_t serial; /* tells the lease from an earlier one of the same holder on the same object */
    int64_t until_ms;
    uint32_t unconfirmed; /* grants that lease_table_confirm() has yet to be called for */
};

void lease_table_open(struct lease_table *table, uint64_t seed)
{
    ASSERT(table->limit > 0 && !table->objects);
    table->seed = table->sessions.seed = seed;
    table->bucket_count = table->limit / 2 + 1;
    table->objects = must_allocate(table->bucket_count * sizeof *table->objects);
    table->leases = must_allocate(table->bucket_count * sizeof *table->leases);
    TAILQ_INIT(&table->check_queue);
}

static struct object_list *object_bucket(const struct lease_table *table, struct span key)
{
    return &table->objects[XXH3_64bits_withSeed(key.data, key.length, table->seed) %
                           table->bucket_count];
}

static struct lease_list *lease_bucket(const struct lease_table *table, uint64_t session,
                                       uint64_t id)
{
    return &table->leases[XXH3_64bits_withSeed(&id, sizeof id, table->seed ^ session) %
                          table->bucket_count];
}

static struct leased_object *find_object(const struct lease_table *table, struct span key)
{
    struct leased_object *object = LIST_FIRST(object_bucket(table, key));
    while (object && !span_equals(object_key(object), key))
        object = LIST_NEXT(object, bucket);
    return object;
}

static struct lease *find_lease(const struct lease_table *table, uint64_t session, uint64_t id,
                                const struct leased_object *object)
{
    struct lease *lease = LIST_FIRST(lease_bucket(table, session, id));
    while (lease && (lease->session->id != session || lease->id != id || lease->object != object))
        lease = LIST_NEXT(lease, bucket);
    return lease;
}

static size_t text_length(const struct version *version)
{
    return version->url.length + version->variant.length + version->tags.length;
}

static void forget_versions(struct lease_table *table, struct leased_object *object)
{
    for (struct kept_version *kept; (kept = SLIST_FIRST(&object->versions));) {
        SLIST_REMOVE_HEAD(&object->versions, link);
        ASSERT(table->bytes >= sizeof *kept + text_length(&kept->version));
        table->bytes -= sizeof *kept + text_length(&kept->version);
        free(kept);
    }
}

/* Frees the lease without telling its holder. The object stays until sweep_object() frees it. */
static void end_lease(struct lease_table *table, struct lease *lease)
{
    struct leased_object *object = lease->object;
    ASSERT(lease->session->lease_count > 0 && table->lease_count > 0);
    LIST_REMOVE(lease, bucket);
    LIST_REMOVE(lease, of_object);
    lease->session->lease_count--;
    table->lease_count--;
    table->bytes -= sizeof *lease;
    free(lease);
    if (!LIST_EMPTY(&object->leases))
        return;
    TAILQ_REMOVE(&table->check_queue, object, check_queue);
    forget_versions(table, object);
    object->has_unknown_version = false;
}

/* Returns NULL if the table is full or the key is too long. */
static struct leased_object *add_object(struct lease_table *table, struct span key)
{
    if (table->object_count >= 2 * table->limit || key.length > TEXT_MAX)
        return NULL;
    struct leased_object *object = must_allocate(sizeof *object + key.length);
    object->changes.last_ms = table->now_ms;
    object->key_length = (uint32_t)key.length;
    memcpy(object->key, key.data, key.length);
    LIST_INSERT_HEAD(object_bucket(table, key), object, bucket);
    table->object_count++;
    table->bytes += sizeof *object + key.length;
    return object;
}

static struct lease *add_lease(struct lease_table *table, struct session *session, uint64_t id,
                               struct leased_object *object)
{
    ASSERT(table->lease_count < table->limit && !session->is_over);
    struct lease *lease = must_allocate(sizeof *lease);
    *lease = (struct lease){
        .object = object, .session = session, .id = id, .serial = ++table->last_serial};
    if (LIST_EMPTY(&object->leases)) {
        object->checked_ms = table->now_ms;
        TAILQ_INSERT_TAIL(&table->check_queue, object, check_queue);
    }
    LIST_INSERT_HEAD(lease_bucket(table, session->id, id), lease, bucket);
    LIST_INSERT_HEAD(&object->leases, lease, of_object);
    session->lease_count++;
    table->lease_count++;
    table->bytes += sizeof *lease;
    return lease;
}

static uint32_t limit_per_holder(const struct lease_table *table)
{
    uint32_t holders = table->sessions.live_count;
    return holders == 0 || holders > table->limit ? 1 : table->limit / holders;
}

/* Records the request in the object, and returns the term to grant; 0 for no lease. */
static int64_t term_of(const struct lease_table *table, const struct lease_request *lease_request,
                       struct leased_object *object)
{
    object->asked_ms = table->now_ms;
    object->adaptive |= lease_request->want == WANT_LEASE;
    return lease_request->want == WANT_COPY
               ? TERM_MAX_MS
               : term_for(changes_estimate(&object->changes, table->now_ms),
                          lease_request->read_gap_ms, table->longest_ms);
}

static void extend(struct lease *lease, int64_t until_ms)
{
    if (lease->until_ms < until_ms)
        lease->until_ms = until_ms;
}

struct grant lease_table_grant(struct lease_table *table, const struct lease_request *lease_request,
                               const struct in6_addr *address, struct span key)
{
    struct session *session =
        sessions_admit(&table->sessions, lease_request->holder, address, table->now_ms);
    if (!session)
        return (struct grant){.ask = lease_request->ask};
    struct grant grant = {.ask = lease_request->ask,
                          .session = session->id,
                          .limit = limit_per_holder(table),
                          .renewal_ms = table->longest_ms};
    struct leased_object *object = find_object(table, key);
    struct lease *lease = find_lease(table, session->id, lease_request->id, object);
    bool has_room =
        lease || (session->lease_count < grant.limit && table->lease_count < table->limit);
    if (lease_request->want == WANT_NONE || !has_room)
        return grant;
    object = object ? object : add_object(table, key);
    grant.term_ms = object ? term_of(table, lease_request, object) : 0;
    if (grant.term_ms == 0)
        return grant;
    lease = lease ? lease : add_lease(table, session, lease_request->id, object);
    lease->ask = lease_request->ask > lease->ask ? lease_request->ask : lease->ask;
    lease->unconfirmed++;
    grant.serial = lease->serial;
    extend(lease, table->now_ms + grant.term_ms);
    return grant;
}

/* Would the checks find a change to any version of the object? A renewal asks the origin nothing,
 * so without them it could keep an old copy in use for ever. */
static bool is_checked(const struct leased_object *object)
{
    const struct kept_version *kept = SLIST_FIRST(&object->versions);
    while (kept && !kept->version.check_failed)
        kept = SLIST_NEXT(kept, link);
    return !kept && !object->has_unknown_version;
}

static bool is_current_lease(const struct lease_table *table, const struct lease *lease,
                             const struct session *session, uint64_t id)
{
    return lease->session == session && lease->id == id && lease->until_ms >= table->now_ms;
}

/* A holder's id may stand for several of our keys, and the holder cannot tell their leases apart.
 * So all are renewed, or none. */
bool lease_table_renew(struct lease_table *table, const struct session *session, uint64_t id)
{
    bool renewed = false;
    struct lease *lease;
    LIST_FOREACH (lease, lease_bucket(table, session->id, id), bucket)
        if (is_current_lease(table, lease, session, id) && !is_checked(lease->object))
            return false;
    LIST_FOREACH (lease, lease_bucket(table, session->id, id), bucket) {
        if (!is_current_lease(table, lease, session, id))
            continue;
        extend(lease, table->now_ms + table->longest_ms);
        lease->object->asked_ms = table->now_ms;
        renewed = true;
    }
    return renewed;
}

/* Ends the lease, and queues an invalidation unless the lease has expired. */
static void revoke_lease(struct lease_table *table, struct lease *lease)
{
    if (lease->until_ms >= table->now_ms)
        session_queue(lease->session, lease->id, table->position, lease->until_ms);
    end_lease(table, lease);
}

static void record_change(struct lease_table *table, struct leased_object *object)
{
    if (object->adaptive)
        changes_record(&object->changes, table->now_ms);
    for (struct lease *lease = LIST_FIRST(&object->leases), *next; lease; lease = next) {
        next = LIST_NEXT(lease, of_object);
        revoke_lease(table, lease);
    }
}

/* Copies `text` to `*at`, advances `*at`, and returns the copy. */
static struct span keep_text(char **at, struct span text)
{
    struct span kept = {*at, text.length};
    *at = text.length ? mempcpy(*at, text.data, text.length) : *at;
    return kept;
}

static void keep_version(struct lease_table *table, struct leased_object *object,
                         const struct version *version)
{
    /* Versions are forgotten with the last lease, so one that had no lease would leak. */
    ASSERT(!LIST_EMPTY(&object->leases));
    struct kept_version *kept = must_allocate(sizeof *kept + text_length(version));
    char *at = kept->text;
    kept->version = *version;
    kept->version.url = keep_text(&at, version->url);
    kept->version.variant = keep_text(&at, version->variant);
    kept->version.tags = keep_text(&at, version->tags);
    SLIST_INSERT_HEAD(&object->versions, kept, link);
    table->bytes += sizeof *kept + text_length(version);
}

/* Returns the kept version with the same scope and variant as `like`. If there is none, returns
 * NULL and adds the number of kept versions to `*others`. */
static struct version *find_version(const struct leased_object *object, const struct version *like,
                                    size_t *others)
{
    struct kept_version *kept;
    SLIST_FOREACH(kept, &object->versions, link)
    {
        if (kept->version.scope == like->scope && span_equals(kept->version.variant, like->variant))
            return &kept->version;
        ++*others;
    }
    return NULL;
}

void lease_table_confirm(struct lease_table *table, const struct grant *grant, uint64_t id,
                         struct span key, const struct version *version)
{
    struct leased_object *object = find_object(table, key);
    struct lease *lease = find_lease(table, grant->session, id, object);
    if (!lease || lease->serial != grant->serial)
        return;
    lease->unconfirmed -= lease->unconfirmed > 0;
    if (!version) {
        /* The lease stays if any other reply may have carried it to the holder. */
        if (SLIST_EMPTY(&object->versions) && !object->has_unknown_version &&
            lease->unconfirmed == 0)
            end_lease(table, lease);
        return;
    }
    size_t others = 0;
    const struct version *kept = find_version(object, version, &others);
    if (kept && kept->fingerprint != version->fingerprint)
        record_change(table, object);
    else if (kept ? !span_equals(kept->tags, version->tags)
                  : others == VERSIONS_MAX || text_length(version) > 2 * TEXT_MAX)
        object->has_unknown_version = true;
    else if (!kept)
        keep_version(table, object, version);
}

void lease_table_release(struct lease_table *table, const struct session *session, uint64_t id,
                         uint64_t ask)
{
    for (struct lease *lease = LIST_FIRST(lease_bucket(table, session->id, id)), *next; lease;
         lease = next) {
        next = LIST_NEXT(lease, bucket);
        if (lease->session == session && lease->id == id && lease->ask <= ask)
            end_lease(table, lease);
    }
}

void lease_table_change(struct lease_table *table, struct span key)
{
    struct leased_object *object = find_object(table, key);
    if (object)
        record_change(table, object);
}

void lease_table_compare(struct lease_table *table, struct span key, const struct version *version)
{
    struct leased_object *object = find_object(table, key);
    struct version *kept = object ? find_version(object, version, &(size_t){0}) : NULL;
    if (!kept)
        return;
    kept->check_failed = version->fingerprint == 0;
    if (!kept->check_failed && kept->fingerprint != version->fingerprint)
        record_change(table, object);
}

static bool is_concerned(const struct leased_object *object, change_test *test, const void *context)
{
    const struct lease *lease;
    const struct kept_version *kept;
    LIST_FOREACH (lease, &object->leases, of_object)
        if (lease->unconfirmed > 0 || object->has_unknown_version)
            return test(context, object_key(object), NULL);
    SLIST_FOREACH(kept, &object->versions, link)
    {
        if (test(context, object_key(object), &kept->version.tags))
            return true;
    }
    return false;
}

void lease_table_change_where(struct lease_table *table, change_test *test, const void *context)
{
    for (struct leased_object *object = TAILQ_FIRST(&table->check_queue), *next; object;
         object = next) {
        next = TAILQ_NEXT(object, check_queue);
        if (is_concerned(object, test, context))
            record_change(table, object);
    }
}

const struct leased_object *lease_table_next_to_check(struct lease_table *table, int64_t before_ms)
{
    struct leased_object *object = TAILQ_FIRST(&table->check_queue);
    if (!object || object->checked_ms > before_ms)
        return NULL;
    ASSERT(!LIST_EMPTY(&object->leases));
    object->checked_ms = table->now_ms;
    TAILQ_REMOVE(&table->check_queue, object, check_queue);
    TAILQ_INSERT_TAIL(&table->check_queue, object, check_queue);
    return object;
}

static void sweep_object(struct lease_table *table, struct leased_object *object)
{
    for (struct lease *lease = LIST_FIRST(&object->leases), *next; lease; lease = next) {
        next = LIST_NEXT(lease, of_object);
        if (lease->until_ms < table->now_ms || lease->session->is_over)
            end_lease(table, lease);
        else if (table->lease_count == table->limit &&
                 lease->session->lease_count > limit_per_holder(table))
            revoke_lease(table, lease); /* makes room for a holder that came later */
    }
    /* A history of changes is kept for as long as holders ask for the object, while there is
     * room. */
    bool remembered = object->changes.count > 0 &&
                      table->now_ms - object->asked_ms <= table->longest_ms &&
                      table->object_count < table->limit + table->lease_count / 2;
    if (!LIST_EMPTY(&object->leases) || remembered)
        return;
    ASSERT(SLIST_EMPTY(&object->versions) && table->object_count > 0);
    LIST_REMOVE(object, bucket);
    table->object_count--;
    table->bytes -= sizeof *object + object->key_length;
    free(object);
}

void lease_table_sweep(struct lease_table *table, size_t parts)
{
    ASSERT(parts > 0);
    for (size_t i = 0; i <= table->bucket_count / parts && table->object_count > 0; i++) {
        table->next_swept = (table->next_swept + 1) % table->bucket_count;
        for (struct leased_object *object = LIST_FIRST(&table->objects[table->next_swept]), *next;
             object; object = next) {
            next = LIST_NEXT(object, bucket);
            sweep_object(table, object);
        }
    }
    sessions_sweep(&table->sessions, table->now_ms);
}

void lease_table_close(struct lease_table *table)
{
    table->now_ms = INT64_MAX / 2; /* so that everything has expired */
    lease_table_sweep(table, 1);
    ASSERT(table->lease_count == 0 && table->object_count == 0);
    free(table->objects);
    free(table->leases);
}
