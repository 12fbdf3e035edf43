/*
 * Publishes this node's summary, and fetches those of the others.
 *
 * The summary is built afresh from the index each time, since a Bloom filter cannot forget a key.
 * It is published as a base and a list of the words that have changed since, and a new base is made
 * when that list has grown long. Both consist of little-endian words. The first three are the
 * base's version, their own version and the filter's length. Then comes the filter, or pairs of
 * index and value; and last an HMAC.
 */
#include "server/cache/tier.h"
#include "server/cluster/agent.h"
#include "server/cluster/registry_object.h"
#include "server/io/memory.h"
#include "shm/base/clock.h"

enum {
    BUCKETS_PER_STEP = 4096,
    /* The pause between builds is the sum of a minimum, a time that grows with the filter, and a
     * multiple of the time that the last build took. */
    PAUSE_MIN_MS = 500,
    WORDS_PER_PAUSE_MS = 2, /* so that a reader gets at most 16 KB of filter a second */
    IDLE_TO_BUSY = 30,
    /* Even an idle cache is scanned this often, since objects go stale without any counter
     * changing. */
    RECOMPILE_MS = 60 * 1000,
    REPUBLISH_MS = 20 * 60 * 1000, /* renews the base well before Redis expires it */
    KEEP_SECONDS = 3600,
    CHANGES_SHARE = 16, /* a new base is due once more than one word in this many has changed */
    HEADER_WORDS = 3,
};

static struct {
    uint64_t *words;
    uint32_t count;
} building, published;

static bool *changed; /* for each word of `published`: has it changed since the base? */
static struct store *scanned_store; /* the store that the build has reached; NULL between builds */
static uint32_t bucket;             /* the next one to scan in that store's index */
static uint64_t activity_seen;      /* activity_in() all stores, when the last build began */
static int64_t began_ms, next_ms;   /* when the last build began, and when the next one may */
static int64_t base_ms;             /* when the base was published */

/* What the latest build has met. */
static struct {
    uint64_t objects;  /* in all stores, when the build began */
    uint64_t marks;    /* how many it has added */
    bool has_arriving; /* an object of a registry had yet to come whole, and got no mark */
} met;

/* Redis may have lost our summary, so the next build publishes a new base. */
void summary_exchange_join(void)
{
    published.count = 0;
    next_ms = 0;
}

/* Returns a number that changes whenever an object is stored, purged or revalidated in `store`,
 * which may be NULL. */
static uint64_t activity_in(const struct store *store)
{
    uint64_t sum = 0;
    for (uint32_t slot = 0; store && slot < segment_slots_used(store->segment); slot++) {
        const _Atomic uint64_t *counters = store->segment->slots[slot].counters;
        sum += counters[COUNT_stores] + counters[COUNT_purged] + counters[COUNT_revalidated];
    }
    return sum;
}

static uint64_t room_needed(void)
{
    return met.objects + met.marks * OBJECTS_PER_MARK;
}

/* Sizes the filter by the marks of the build before, since only a scan can count them. */
static void begin_scan(void)
{
    met.objects = stack_count(&proxy.segment->ranking.stack) +
                  (lower_store() ? stack_count(&lower_store()->segment->ranking.stack) : 0);
    /* A cache near the boundary between two sizes keeps the larger, as each change needs a new
     * base. */
    building.count = summary_words_for(room_needed());
    if (summary_words_for(room_needed() + room_needed() / 4) == published.count)
        building.count = published.count;
    building.words = must_allocate(building.count * sizeof *building.words);
    met.marks = 0;
    met.has_arriving = false;
    scanned_store = &proxy.store;
    bucket = 0;
}

/* Starts a build if one is due, and returns whether it did. */
static bool begin_build(void)
{
    ASSERT(!scanned_store);
    if (clock_ms() < next_ms)
        return false;
    uint64_t activity = activity_in(&proxy.store) + activity_in(lower_store());
    if (activity == activity_seen && !met.has_arriving && published.count &&
        clock_ms() < began_ms + RECOMPILE_MS)
        return false;
    activity_seen = activity;
    began_ms = clock_ms();
    begin_scan();
    return true;
}

static void add_mark(uint64_t hash)
{
    summary_add_mark(building.words, building.count, hash);
    met.marks++;
}

/* The mark of the key says that there is content to install. That of the object itself lets other
 * nodes count the copies of each variant, and of a 404. */
static void mark_registry_object(const struct entry *entry, uint64_t key_hash)
{
    enum completeness completeness = registry_object_completeness(entry);
    met.has_arriving |= completeness == OBJECT_ARRIVING;
    if (completeness != OBJECT_COMPLETE || !registry_object_is_public(span_of(entry_head(entry))))
        return;
    uint64_t object_hash = registry_object_hash(entry);
    add_mark(object_hash);
    if (entry->meta.status == 200 && object_hash != key_hash)
        add_mark(key_hash);
}

static void add_entry(void *context, struct entry *entry)
{
    uint64_t hash = cluster_hash(span_of(entry_key(entry)));
    if (entry->meta.born_ms + entry->meta.lifetime * INT64_C(1000) > began_ms)
        summary_add(building.words, building.count, hash);
    if (entry->scope == SCOPE_REGISTRIES)
        mark_registry_object(entry, hash);
}

static void add_words(struct buffer *out, const uint64_t *words, size_t count)
{
    const void *bytes = words;
    buffer_add(out, (struct span){bytes, count * sizeof *words});
}

/* Writes the filter that has just been built to Redis, whole or as the changes since the base. */
static void publish(bool as_base)
{
    ASSERT(as_base || (changed && building.count == published.count));
    struct summary_version *announced = &agent.summary_versions[OWN_PLACE];
    uint64_t now = (uint64_t)(clock_ms() + agent.state->clock_shift_ms);
    announced->version = now > announced->version ? now : announced->version + 1;
    announced->base = as_base ? announced->version : announced->base;
    struct buffer text = {0};
    add_words(&text, (uint64_t[HEADER_WORDS]){announced->base, announced->version, building.count},
              HEADER_WORDS);
    if (as_base)
        add_words(&text, building.words, building.count);
    for (uint32_t i = 0; i < building.count && !as_base; i++)
        if (changed[i])
            add_words(&text, (uint64_t[]){i, building.words[i]}, 2);
    hmac_append(&text, agent.key, SPAN("a summary"));
    redis_send(&agent.redis, "SET %s:%s:%s %b EX %d", agent.config->name,
               as_base ? "summary" : "changes", agent.config->node, text.data, text.length,
               KEEP_SECONDS);
    redis_skip(&agent.redis);
    buffer_free(&text);
}

/* Publishes what has changed, and sets the time of the next build. */
static void finish_build(void)
{
    ASSERT(!scanned_store && building.words != published.words);
    ASSERT(building.count > 0);
    uint32_t changes = 0;
    bool differs = false;
    for (uint32_t i = 0; i < building.count && building.count == published.count; i++) {
        differs |= building.words[i] != published.words[i];
        changes += changed[i] |= building.words[i] != published.words[i];
    }
    bool as_base = building.count != published.count || changes > building.count / CHANGES_SHARE ||
                   clock_ms() > base_ms + REPUBLISH_MS;
    if (as_base) {
        free(changed);
        changed = must_allocate(building.count * sizeof *changed);
        base_ms = clock_ms();
    }
    if (as_base || differs)
        publish(as_base);
    free(published.words);
    published = building;
    agent.table.nodes[OWN_PLACE].summary_bytes = building.count * (uint32_t)sizeof *building.words;
    next_ms = clock_ms() + PAUSE_MIN_MS + building.count / WORDS_PER_PAUSE_MS +
              (clock_ms() - began_ms) * IDLE_TO_BUSY;
}

bool summary_exchange_compile_some(void)
{
    if (!scanned_store && !begin_build())
        return false;
    for (int i = 0; i < BUCKETS_PER_STEP && bucket < scanned_store->segment->index_buckets; i++)
        store_visit_bucket(scanned_store, bucket++, add_entry, NULL);
    if (bucket < scanned_store->segment->index_buckets)
        return true;
    bucket = 0;
    scanned_store = scanned_store == &proxy.store ? lower_store() : NULL;
    if (!scanned_store && summary_words_for(room_needed()) > building.count) {
        /* A filter with more marks than it was sized for would be wrong too often to publish. */
        free(building.words);
        begin_scan();
    } else if (!scanned_store) {
        finish_build();
    }
    return scanned_store != NULL;
}

static uint64_t cut_word(struct span *text)
{
    ASSERT(text->length >= sizeof(uint64_t));
    uint64_t word;
    memcpy(&word, text->data, sizeof word);
    *text = span_after(*text, sizeof word);
    return word;
}

/* Applies a base or a list of changes to our copy of a peer's summary. Ignores one that is unsigned
 * or malformed, and changes to a base that we do not have. */
static void apply_update(struct summary *summary, struct span text)
{
    if (!hmac_remove(&text, agent.key, SPAN("a summary")) ||
        text.length < HEADER_WORDS * sizeof(uint64_t))
        return;
    uint64_t base = cut_word(&text);
    uint64_t version = cut_word(&text);
    uint64_t count = cut_word(&text);
    if (base == version && count <= SUMMARY_WORDS_MAX && text.length == count * sizeof(uint64_t)) {
        if (count < summary->count)
            summary_clear(summary);
        memcpy(summary->words, text.data, text.length);
        summary->count = (uint32_t)count;
        summary->base = summary->version = base;
    } else if (base == summary->base) {
        while (text.length >= 2 * sizeof(uint64_t)) {
            uint64_t index = cut_word(&text);
            summary->words[index % SUMMARY_WORDS_MAX] = cut_word(&text);
        }
        summary->version = version;
    }
}

/* `part` is "summary" or "changes", as in the name of the Redis key. */
static void fetch_update(uint32_t place, const char *part)
{
    ASSERT(place != OWN_PLACE && place < agent.table.places);
    redis_send(&agent.redis, "GET %s:%s:%s", agent.config->name, part,
               agent.table.nodes[place].name);
    redisReply *reply = redis_receive(&agent.redis);
    apply_update(&agent.summaries[place], reply_text(reply));
    freeReplyObject(reply);
}

/* Stops in time for the next heartbeat. The next call carries on with the following node. */
void summary_exchange_collect(void)
{
    enum {
        BUDGET_MS = 200
    };
    static uint32_t place;
    int64_t until_ms = clock_ms() + BUDGET_MS;
    for (uint32_t i = 0; i < agent.table.places && clock_ms() < until_ms; i++) {
        place = (place + 1) % agent.table.places;
        struct node *node = &agent.table.nodes[place];
        const struct summary *summary = &agent.summaries[place];
        if (place == OWN_PLACE || !node->up)
            continue;
        if (summary->base != agent.summary_versions[place].base)
            fetch_update(place, "summary");
        if (summary->version < agent.summary_versions[place].version)
            fetch_update(place, "changes");
        node->summary_bytes = summary->count * (uint32_t)sizeof *summary->words;
    }
}
