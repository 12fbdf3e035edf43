/* Open addressing with linear probing, in a table that is at most half full. */
#include "server/disk/u64_map.h"

#include "server/io/memory.h"
#include "shm/base/assertion.h"
#include "shm/base/sizes.h"

/* Returns the row that has `key`, or the free row where the key belongs. */
static struct u64_map_row *row_for(const struct u64_map *table, uint64_t key)
{
    ASSERT(table->count < table->size); /* or the search might never end */
    size_t at = index_for_hash(key * UINT64_C(0x9e3779b97f4a7c15) >> 24, table->size);
    while (table->rows[at].key && table->rows[at].key != key)
        at = (at + 1) & (table->size - 1);
    return &table->rows[at];
}

/* Rebuilds the table at a size that suits it, without the keys whose value has gone back to 0. */
static void make_room(struct u64_map *table)
{
    struct u64_map old = *table;
    *table = (struct u64_map){.size = 64};
    for (size_t i = 0; i < old.size; i++)
        table->count += old.rows[i].value != 0;
    while (table->size < 3 * table->count)
        table->size *= 2;
    table->rows = must_allocate(table->size * sizeof *table->rows);
    for (size_t i = 0; i < old.size; i++)
        if (old.rows[i].value)
            *row_for(table, old.rows[i].key) = old.rows[i];
    free(old.rows);
}

uint64_t *u64_map_at(struct u64_map *table, uint64_t key)
{
    if (table->count >= table->size / 2)
        make_room(table);
    struct u64_map_row *row = row_for(table, key);
    table->count += row->key == 0;
    row->key = key;
    return &row->value;
}

uint64_t u64_map_get(const struct u64_map *table, uint64_t key)
{
    return table->size ? row_for(table, key)->value : 0;
}

void u64_map_free(struct u64_map *table)
{
    free(table->rows);
    *table = (struct u64_map){0};
}
