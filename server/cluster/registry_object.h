/* What the cluster needs to know about the objects of registries, those of SCOPE_REGISTRIES. */
#pragma once

#include "server/cache/tier.h"
#include "server/http/span.h"

/* May any client have the object with this stored head? Only such objects go to other nodes. */
bool registry_object_is_public(struct span stored_head);

/* Returns the hash under which summaries list one variant of a key, with one status. For the usual
 * object, content without variants, that is the cluster_hash() of the key itself. */
uint64_t registry_object_hash(const struct entry *entry);

/* The order matters: a later value is a better copy. */
enum completeness {
    OBJECT_INCOMPLETE, /* bytes are missing, and no fetch is bringing them */
    OBJECT_ARRIVING,
    OBJECT_COMPLETE, /* on the disk, the last few slices may still be on their way */
};

enum completeness registry_object_completeness(const struct entry *entry);
