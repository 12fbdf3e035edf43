/*
 * Writing a run of a large object's slices from a source to the disk. A download has no client: any
 * request in any worker reads the slices as they land. It marks those that it is about to fetch,
 * and ends where it meets one that is present or is another's.
 */
#pragma once

#include "server/proxy/disk/tier.h"
#include "server/proxy/source/source.h"

/* Is a worker that is still alive fetching the slice with this word? */
bool slice_is_coming(uint32_t word);

/* Takes over `call`, whose body has come as far as its head, and holds bytes `from` to `to`. */
void download_adopt(struct entry *entry, struct call *call, uint64_t from, uint64_t to);

/* Fetches slices from `first`, which is absent, up to `end` at most. Returns false if the object
 * has no strong validator to do that under. */
bool download_start(struct entry *entry, struct request *request, uint64_t first, uint64_t end);

/* Asks for bytes `from` to `to` of the entry's version, with nothing else of the client's wishes.
 */
struct call *download_ask(const struct entry *entry, struct request *request, uint64_t from,
                          uint64_t to, void (*notify)(void *owner), void *owner);

/* Which bytes of the entry's version does the reply hold? False if it is of another, or no such. */
bool download_reply_fits(const struct entry *entry, const struct call *call, uint64_t *from,
                         uint64_t *to);

size_t download_count(void);
