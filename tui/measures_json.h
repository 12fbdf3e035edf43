/* The stack's measures as JSON, alike in `stats` and in `replay`. */
#pragma once

#include <jansson.h>

#include "shm/policy/measures.h"
#include "shm/policy/shadows.h"

extern const char *const hit_class_names[HIT_CLASSES];

/* A ratio, or null for a share of nothing. */
json_t *json_share(double part, double whole);

json_t *linger_json(const struct measures *measures, bool with_times);
json_t *hits_by_depth_json(const struct measures *measures);
json_t *what_if_json(const struct what_if *what_if, enum shadow_id id);

/* What tells a shadow from the real cache, such as "distance 35%" or "twice the size". */
void what_if_label(const struct what_if *what_if, enum shadow_id id, char *label, size_t size);

/* Returns whether the shadow cache is worth showing. A policy without a distance gives the same
 * result at every distance. */
bool what_if_matters(const struct what_if *what_if, enum shadow_id id);
