/* A hash table from 64-bit keys to 64-bit values. A zeroed table is empty. The key 0 marks a free
 * row, and a key whose value is 0 counts as absent. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct u64_map {
    struct u64_map_row {
        uint64_t key, value;
    } * rows;
    size_t size;  /* the number of rows: 0 or a power of two */
    size_t count; /* the rows that have a key */
};

/* Returns a pointer to the key's value, adding the key with the value 0 if it is absent. The
 * pointer is valid until the next call of this function on the table. */
uint64_t *u64_map_at(struct u64_map *table, uint64_t key);

/* Returns 0 if the key is absent. */
uint64_t u64_map_get(const struct u64_map *table, uint64_t key);

void u64_map_free(struct u64_map *table);
