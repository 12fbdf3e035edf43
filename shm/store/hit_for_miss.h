/* Why keys were not stored lately. It is a hint: a newer memo may push an older one out. */
#pragma once

#include "shm/segment/segment.h"

/* `reason` means nothing here, except that 0 is none. */
void hit_for_miss_write(const struct segment *segment, uint64_t hash, uint8_t reason,
                        int64_t now_ms);

/* Returns the reason, or 0. If there is one, `noted_ms` says when it last applied. */
uint8_t hit_for_miss_read(const struct segment *segment, uint64_t hash, int64_t *noted_ms);

void hit_for_miss_erase(const struct segment *segment, uint64_t hash);
