/*
 * A download writes a run of a large body's slices to the disk, and any request in any worker can
 * read each slice once it is written. The download marks the slices that it is going to write, and
 * ends at the first that is present or that another download has claimed. struct tier describes the
 * functions.
 */
#pragma once

#include "server/cache/tier.h"

struct range download_find_gap(const struct entry *entry, struct range wanted);

struct tier_writer *download_create(const struct new_object *object, struct range range,
                                    void (*notify)(void *owner), void *owner);
struct tier_writer *download_extend(struct entry *entry, struct range range,
                                    void (*notify)(void *owner), void *owner);
size_t download_write(struct tier_writer *writer, struct span data);
void download_finish(struct tier_writer *writer, bool whole);
void download_close(struct tier_writer *writer);
