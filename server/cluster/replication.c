/* Decides which objects need replicas: new ones, and those that too few summaries list. */
#include "server/cluster/replication.h"

#include <sys/mman.h>
#include <xxhash.h>

#include "server/cache/purge.h"
#include "server/cache/stored.h"
#include "server/cluster/registry_object.h"
#include "server/cluster/replica_order.h"
#include "server/http/vary.h"

enum {
    RECENT_CELLS = 64 * 1024,
    /* An object is not repaired this soon after an order, whose result summaries may not show. */
    REPAIR_GAP_SECONDS = 60,
};

/* Each cell has half of a hash from recent_hash(), and the second in which that was recorded. A
 * record that another overwrites costs only a needless order. */
static _Atomic uint64_t *recent;

bool replication_map(void)
{
    if (recent)
        return true;
    void *memory = mmap(NULL, RECENT_CELLS * sizeof *recent, PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    recent = memory == MAP_FAILED ? NULL : memory;
    return recent != NULL;
}

/* The hash covers the setting and the usable nodes, so a change of either allows repairs at once.
 */
static uint64_t recent_hash(const struct cluster_view *view, struct span variant)
{
    uint64_t seed = XXH3_64bits_withSeed(view->usable, view->table->places * sizeof *view->usable,
                                         view->hash + proxy.config->cluster.copies);
    return XXH3_64bits_withSeed(variant.data, variant.length, seed);
}

static uint32_t now_seconds(void)
{
    return (uint32_t)(loop_now_ms() / 1000);
}

static void record_recent(uint64_t hash)
{
    recent[hash % RECENT_CELLS] = hash >> 32 << 32 | now_seconds();
}

static bool is_recent(uint64_t hash)
{
    uint64_t cell = recent[hash % RECENT_CELLS];
    return cell >> 32 == hash >> 32 && now_seconds() < (uint32_t)cell + REPAIR_GAP_SECONDS;
}

/* A request for any other path of a registry has its scope too, but no mirror's name. */
static bool is_replicated(const struct request *request)
{
    return proxy.config->cluster.copies > 1 && request->scope == SCOPE_REGISTRIES &&
           request->mirror_name;
}

void replication_order_for_new(const struct request *request, enum validity validity,
                               struct new_object *object)
{
    if (!is_replicated(request) || !registry_object_is_public(span_of(object->head)))
        return;
    struct cluster_view view = peers_view_of_key(span_of(object->key), request->url.secure);
    record_recent(recent_hash(&view, span_of(object->variant)));
    bool records_head = request->method == METHOD_HEAD;
    /* What another node has ordered leads to no further order. */
    if (request->makes_replica || (records_head && request->client.is_cache))
        return;
    replica_order_add(&(struct replica_order_params){.request = request,
                                                     .key = span_of(object->key),
                                                     .variant = span_of(object->variant),
                                                     .requested_ns = object->meta.requested_ns,
                                                     .repeats_head = records_head});
}

static void repair_entry(const struct request *request, const struct entry *entry,
                         bool records_head)
{
    struct cluster_view view = peers_view(request);
    struct span variant = span_of(entry_variant(entry));
    uint64_t hash = recent_hash(&view, variant);
    if (is_recent(hash) || replica_orders_are_backed_up())
        return;
    bool holders[NODES_MAX];
    if (!lacks_copies(&view, registry_object_hash(entry), (uint32_t)proxy.config->cluster.copies,
                      holders))
        return;
    /* An order names the object by the request, so that must select this very entry. */
    if (!span_equals(span_of(entry_key(entry)), buffer_span(&request->key)) ||
        !(records_head || stored_matches_variant(entry, request)) ||
        !registry_object_is_public(span_of(entry_head(entry))))
        return;
    record_recent(hash);
    replica_order_add(&(struct replica_order_params){.request = request,
                                                     .key = buffer_span(&request->key),
                                                     .variant = variant,
                                                     .requested_ns = entry->meta.requested_ns,
                                                     .repeats_head = records_head,
                                                     .holders = holders});
}

/* A registry hides its record of a HEAD from lookups, under a variant that no request selects. */
static void repair_if_record(void *request, struct entry *entry)
{
    if (entry->scope == SCOPE_REGISTRIES && vary_has_secret(span_of(entry_variant(entry))))
        repair_entry(request, entry, true);
}

void replication_repair(const struct reply *reply, int status)
{
    struct request *request = reply->request;
    if (!is_replicated(request) || reply->outcome.stored)
        return;
    if (reply->entry)
        repair_entry(request, reply->entry, false);
    else if (request->method == METHOD_HEAD && status == 200 && !request->client.is_cache &&
             !reply->outcome.hit_elsewhere)
        purge_visit_key(buffer_span(&request->key), repair_if_record, request);
}

bool replication_wants_copy_here(const struct request *request)
{
    if (!is_replicated(request))
        return false;
    struct cluster_view view = peers_view(request);
    struct choices keepers = choose_keepers(&view);
    for (uint32_t i = 0; i < keepers.count && i < proxy.config->cluster.copies; i++)
        if (keepers.places[i] == OWN_PLACE)
            return true;
    return false;
}
