/*
 * A rewritten copy holds the bytes that index_parser.c writes for one body of an index, one base
 * (bases.h) and one coding. It is a derived object (see entry_is_derived()), and is found only by
 * the id of a body that the client is being given. So it needs no permission, freshness or head of
 * its own.
 */
#pragma once

#include "server/cache/writer.h"

/* Identifies the copy that suits the request. */
uint64_t rewritten_copy_id(const struct request *request, uint64_t body_id);

/* Returns that copy, pinned, or NULL. It may still be growing. */
struct entry *rewritten_copy_find(const struct request *request, uint64_t body_id);

/* Begins to store that copy of `original`, in place of those that are no longer of use. Returns
 * false if there is no room. */
bool rewritten_copy_begin(struct writer *writer, const struct request *request,
                          const struct entry *original);
