/* Which objects a broad purge is aimed at. */
#pragma once

#include "server/http/span.h"
#include "shm/layout.h"

enum pattern_kind {
    PATTERN_ALL,
    PATTERN_PREFIX, /* of the whole key */
    PATTERN_PATH,   /* a prefix of the path, on any host */
    PATTERN_HOST,
    PATTERN_TAG,
};

/* `fields` are lines that include the object's tags. */
bool pattern_covers(enum pattern_kind kind, struct span text, struct span key, struct span fields);

bool pattern_matches_entry(const struct purge_pattern *pattern, const struct entry *entry);
