/* A table from 64-bit keys, which are never 0, to 64-bit values. A zeroed one is empty. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct tally_table {
    struct tally_row {
        uint64_t key, value;
    } * rows;
    size_t size, count;
};

/* Adds the key with the value 0 if it is not there. Good until the next call. */
uint64_t *tally_at(struct tally_table *table, uint64_t key);

/* 0 if it is not there. */
uint64_t tally_get(const struct tally_table *table, uint64_t key);

void tally_free(struct tally_table *table);
