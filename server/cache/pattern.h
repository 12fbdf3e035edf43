/* Which objects a purge by pattern is aimed at. */
#pragma once

#include "server/http/span.h"
#include "shm/segment/layout.h"

enum pattern_kind {
    PATTERN_ALL,
    PATTERN_PREFIX, /* a prefix of the whole key */
    PATTERN_PATH,   /* a prefix of the path, on any host */
    PATTERN_HOST,
    PATTERN_TAG,
    PATTERN_REKEYED, /* objects whose URLs get another key from the rules whose `keys_digest` is the
                        text; never sent to another machine */
};

/* Does the pattern cover `key`? `fields` are header lines that include the object's tags. */
bool pattern_covers(enum pattern_kind kind, struct span text, struct span key, struct span fields);

/* The bits that stand for a host in an entry's `purged_hosts`. They are the same on every
 * machine. */
uint32_t pattern_host_bits(struct span host);

/* Returns PURGE_REMOVES if the pattern covers the entry. Otherwise returns the bits of the hosts
 * for which the entry must be revalidated, or 0. This is `pattern_matches` of struct store. */
uint64_t pattern_matches_entry(const struct purge_pattern *pattern, const struct entry *entry);
