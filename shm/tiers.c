#include "shm/tiers.h"

static uint32_t purge_in(struct store *store, struct bytes key)
{
    return store ? purge_key(store, key, segment_hash(store->segment, key)) : 0;
}

uint32_t tiers_purge_key(struct tiers tiers, struct bytes key)
{
    uint32_t on_disk = purge_in(tiers.disk, key);
    uint32_t in_memory = purge_in(tiers.memory, key);
    return on_disk > in_memory ? on_disk : in_memory;
}

void tiers_visit_key(struct tiers tiers, struct bytes key,
                     void (*visit)(void *context, const struct entry *entry), void *context)
{
    for (struct store **store = (struct store *[]){tiers.memory, tiers.disk, NULL}; *store;
         store++) {
        struct found found;
        store_lookup(*store, key, segment_hash((*store)->segment, key), &found);
        for (size_t i = 0; i < found.count; i++)
            visit(context, found.entries[i]);
        store_release_found(*store, &found);
    }
}

bool tiers_sweep_begin(struct tiers_sweep *sweep, struct tiers tiers, uint32_t kind,
                       struct bytes text)
{
    *sweep = (struct tiers_sweep){tiers};
    return purge_sweep_begin(&sweep->sweep, tiers.disk ? tiers.disk : tiers.memory, kind, text);
}

bool tiers_sweep_step(struct tiers_sweep *sweep)
{
    if (purge_sweep_step(&sweep->sweep))
        return true;
    if (sweep->sweep.removed > sweep->removed)
        sweep->removed = sweep->sweep.removed;
    struct purge_pattern pattern = sweep->sweep.pattern;
    return sweep->sweep.store != sweep->tiers.memory &&
           purge_sweep_begin(&sweep->sweep, sweep->tiers.memory, pattern.kind,
                             (struct bytes){pattern.text, pattern.length});
}
