#include "tui/console/what_if.h"

#include <math.h>
#include <strings.h>

#include "tui/console/screen.h"
#include "tui/measures_json.h"

static enum style style_of_gain(double points)
{
    return points >= 0.5 ? STYLE_GOOD : points <= -0.5 ? STYLE_WARNING : STYLE_FAINT;
}

/* Rounds to a tenth, so that a gain shown as zero has no sign. */
static struct figure show_gain(double points)
{
    struct figure figure = {"0.0"};
    if (fabs(points) >= 0.05)
        snprintf(figure.text, sizeof figure.text, "%+.1f", points);
    return figure;
}

static bool is_policy_in_force(const struct view *view, enum shadow_id id)
{
    return id >= SHADOW_POLICIES && id < SHADOW_SIZES &&
           view->what_if[id].policy == view->tuning.policy;
}

static void draw_what_if_row(const struct view *view, struct area line, enum shadow_id id)
{
    const struct what_if *what_if = &view->what_if[id];
    double gain = 100 * (what_if->hit_ratio - view->what_if[SHADOW_TWIN].hit_ratio);
    enum style style = style_of_gain(gain);
    char label[32];
    what_if_label(what_if, id, label, sizeof label);
    put(&line, id == SHADOW_TWIN ? STYLE_STRONG : STYLE_PLAIN, "%-19s %6s ", label,
        show_share(what_if->hit_ratio).text);
    struct area cell = cut_left(&line, 6);
    if (is_policy_in_force(view, id))
        put(&cell, STYLE_FAINT, "  now");
    else if (id != SHADOW_TWIN)
        put(&cell, style, "%5s", show_gain(gain).text);
    put(&line, STYLE_PLAIN, "%6s  ", show_share(what_if->byte_hit_ratio).text);
    put_bar(&line, line.width > 8 ? line.width : 0, what_if->hit_ratio,
            id == SHADOW_TWIN ? STYLE_TITLE : style);
}

void draw_what_if(const struct view *view, struct area area)
{
    draw_heading(&area, "What if",
                 view->disk.capacity ? "in both tiers; size is the disk's" : "on this traffic");
    if (!view->can_tell) {
        draw_paragraph(&area, STYLE_FAINT, "There has been too little traffic yet to tell.");
        return;
    }
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%26s %5s %6s", "HITS", "GAIN", "BYTES");
    bool airy = area.height >= SHADOWS - SHADOW_TWIN + 3;
    for (enum shadow_id id = SHADOW_TWIN; id < SHADOWS; id++) {
        if (!what_if_matters(&view->what_if[id], id))
            continue;
        cut_top(&area,
                airy && (id == SHADOW_DISTANCES || id == SHADOW_POLICIES || id == SHADOW_SIZES));
        draw_what_if_row(view, cut_top(&area, 1), id);
    }
}

/* For a distance between those of two shadow caches, the result is interpolated. */
static bool estimate_distance(const struct view *view, uint64_t distance, struct what_if *estimate)
{
    const struct what_if *above = &view->what_if[SHADOW_DISTANCES];
    while (above->distance < distance && above < &view->what_if[SHADOW_POLICIES - 1])
        above++;
    *estimate = *above;
    if (above->distance <= distance || above == &view->what_if[SHADOW_DISTANCES])
        return above->distance == distance;
    const struct what_if *below = above - 1;
    double way = (double)(above->distance - distance) / (above->distance - below->distance);
    estimate->hit_ratio += way * (below->hit_ratio - above->hit_ratio);
    estimate->byte_hit_ratio += way * (below->byte_hit_ratio - above->byte_hit_ratio);
    return true;
}

static bool estimate_policy(const struct view *view, const char *name, struct what_if *estimate)
{
    for (enum shadow_id id = SHADOW_POLICIES; id < SHADOW_SIZES; id++) {
        *estimate = view->what_if[id];
        if (estimate->policy < POLICY_COUNT &&
            strcasecmp(policy_names[estimate->policy], name) == 0)
            return true;
    }
    return false;
}

void put_estimate(struct area *line, const struct view *view, const char *key, const char *value)
{
    struct what_if estimate = {0};
    uint64_t distance;
    bool is_known = strcmp(key, "cache.policy") == 0
                        ? estimate_policy(view, value, &estimate)
                        : strcmp(key, "cache.distance") == 0 && view->has_distance &&
                              parse_share(value, &distance) &&
                              estimate_distance(view, distance, &estimate);
    if (!view->can_tell || !is_known) {
        put(line, STYLE_FAINT, "There is no estimate for it.");
        return;
    }
    double hits = 100 * (estimate.hit_ratio - view->what_if[SHADOW_TWIN].hit_ratio);
    double bytes = 100 * (estimate.byte_hit_ratio - view->what_if[SHADOW_TWIN].byte_hit_ratio);
    put(line, style_of_gain(hits), "Hits %s, ", show_gain(hits).text);
    put(line, style_of_gain(bytes), "bytes %s points.", show_gain(bytes).text);
}
