/* A segment that has no name, and ways to put test objects in it. */
#pragma once

#include "shm/store/fill.h"

struct scratch_store {
    struct segment segment;
    struct store store;
};

void scratch_open(struct scratch_store *scratch, uint64_t size, enum policy_id policy);
void scratch_close(struct scratch_store *scratch);

/* Object `key` has the pattern of that number for its body. The object's text is static. */
struct new_object scratch_object(const struct store *store, uint32_t key, uint64_t length);
bool scratch_append(struct fill *fill, uint32_t key, uint64_t length);
bool scratch_put(struct store *store, uint32_t key, uint64_t length);

/* Returns it pinned, or NULL. */
struct entry *scratch_find(struct store *store, uint32_t key);

/* Notes a hit if it is stored. */
bool scratch_hit(struct store *store, uint32_t key);

bool scratch_body_is_right(const struct store *store, const struct entry *entry, uint32_t key);
