/* Reads what the cluster needs from the entry of a registry's object. */
#include "server/cluster/registry_object.h"

#include <xxhash.h>

#include "server/cache/stored.h"
#include "server/cluster/summary.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

/* `meta.shared_by_rule` cannot tell: it is not set for a private 404, and it keeps its value when a
 * registry makes a stored copy public or private. */
bool registry_object_is_public(struct span stored_head)
{
    SCRATCH_HEAD(head);
    parse_reply(head, stored_head);
    struct directives directives = directives_of_reply(head, false);
    return directives.public && !directives.private;
}

uint64_t registry_object_hash(const struct entry *entry)
{
    uint64_t hash = cluster_hash(span_of(entry_key(entry)));
    struct bytes variant = entry_variant(entry);
    if (entry->meta.status == 200 && variant.length == 0)
        return hash;
    return XXH3_64bits_withSeed(variant.data, variant.length, hash + entry->meta.status);
}

enum completeness registry_object_completeness(const struct entry *entry)
{
    enum body_state state = body_of(entry)->state;
    if (entry_is_part(entry) || state == BODY_ABANDONED)
        return OBJECT_INCOMPLETE;
    if (state == BODY_FILLING)
        return OBJECT_ARRIVING;
    /* A registry writes a body from its start to its end, so a look at both ends spares a scan. */
    uint64_t length = stored_length(entry);
    if (length == 0 || (!stored_has_gap(entry, (struct range){0, 1}) &&
                        !stored_has_gap(entry, (struct range){length - 1, length})))
        return OBJECT_COMPLETE;
    return stored_has_gap(entry, (struct range){0, length}) ? OBJECT_INCOMPLETE : OBJECT_ARRIVING;
}
