/* A table from 64-bit keys, which are never 0, to 64-bit values. A zeroed one is empty. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct u64_map {
    struct u64_map_row {
        uint64_t key, value;
    } * rows;
    size_t size, count;
};

/* Adds the key with the value 0 if it is not there. Good until the next call. */
uint64_t *u64_map_at(struct u64_map *table, uint64_t key);

/* 0 if it is not there. */
uint64_t u64_map_get(const struct u64_map *table, uint64_t key);

void u64_map_free(struct u64_map *table);
