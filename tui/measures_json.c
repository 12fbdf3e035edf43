#include "tui/measures_json.h"

#include "shm/base/clock.h"

const char *const hit_class_names[HIT_CLASSES] = {"never_hit", "hit_once", "hit_more"};

json_t *json_share(double part, double whole)
{
    json_t *share = whole > 0 ? json_real(part / whole) : NULL;
    return share ? share : json_null();
}

json_t *linger_json(const struct measures *measures, bool with_times)
{
    json_t *all = json_object();
    for (unsigned class = 0; class < HIT_CLASSES; class ++) {
        const struct lingering *linger = &measures->linger[class];
        double objects = (double)linger->objects;
        json_object_set_new(all, hit_class_names[class],
                            json_pack("{sI so so}", "evictions", (json_int_t)linger->objects,
                                      "requests", json_share((double)linger->requests, objects),
                                      "seconds",
                                      json_share((double)linger->ticks * TICK_MS / 1000,
                                                 with_times ? objects : 0)));
    }
    return all;
}

json_t *hits_by_depth_json(const struct measures *measures)
{
    json_t *bands = json_array();
    for (unsigned band = 0; band < DEPTH_BANDS; band++)
        json_array_append_new(bands, json_integer((json_int_t)measures->hits_by_depth[band]));
    return bands;
}

bool what_if_matters(const struct what_if *what_if, enum shadow_id id)
{
    return what_if->policy < POLICY_COUNT && (id < SHADOW_DISTANCES || id >= SHADOW_POLICIES ||
                                              policy_get(what_if->policy)->has_distance);
}

void what_if_label(const struct what_if *what_if, enum shadow_id id, char *label, size_t size)
{
    if (id == SHADOW_TWIN)
        snprintf(label, size, "as it is");
    else if (id < SHADOW_POLICIES)
        snprintf(label, size, "distance %u%%", what_if->distance / (SHARE_WHOLE / 100));
    else if (id < SHADOW_SIZES)
        snprintf(label, size, "policy %s", policy_names[what_if->policy]);
    else
        snprintf(label, size, "%s the size",
                 what_if->size_factor < 1   ? "half"
                 : what_if->size_factor < 3 ? "twice"
                                            : "four times");
}

json_t *what_if_json(const struct what_if *what_if, enum shadow_id id)
{
    char label[32];
    what_if_label(what_if, id, label, sizeof label);
    return json_pack(
        "{ss ss so sf so so}", "change", label, "policy", policy_names[what_if->policy], "distance",
        json_share(what_if->distance, what_if->distance <= SHARE_WHOLE ? SHARE_WHOLE : 0),
        "size_factor", what_if->size_factor, "hit_ratio", json_share(what_if->hit_ratio, 1),
        "byte_hit_ratio", json_share(what_if->byte_hit_ratio, 1));
}
