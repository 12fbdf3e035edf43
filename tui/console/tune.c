/* Changing live settings, beside what other settings would achieve. */
#include "tui/console/screen.h"
#include "tui/measures_json.h"
#include "tui/remote.h"

enum {
    KEY_WIDTH = 15,
    GUTTER = 2,
    STEP_PERCENT = 5
};

static json_t *settings;                                   /* the live ones */
static char locked[sizeof((struct instance *)0)->problem]; /* why they cannot be changed, or "" */
static size_t chosen;

static json_t *shown_setting(const char *key, const char *value)
{
    return json_pack("{ss ss}", "key", key, "value", value);
}

/* Those who may only watch still see what the segment says. */
static void read_from_segment(const struct view *view)
{
    struct figure distance = view->tuning.distance == SHARE_AUTO
                                 ? (struct figure){"auto"}
                                 : format_ratio(view->distance, SHARE_WHOLE);
    settings = json_pack(
        "[ooo]", shown_setting("cache.policy", view->policy),
        shown_setting("cache.distance", distance.text),
        shown_setting("cache.optimise", optimise_names[view->tuning.optimise == OPTIMISE_HITS]));
}

static void refresh_settings(struct console *console)
{
    json_t *answer =
        remote_ask(console->instance, (const char *[]){"get", NULL}, CONSOLE_PATIENCE_SECONDS);
    snprintf(locked, sizeof locked, "%s", answer ? "" : console->instance->problem);
    json_decref(settings);
    if (answer)
        settings = json_array();
    else
        read_from_segment(&console->view);
    size_t index;
    json_t *setting;
    json_array_foreach (json_object_get(answer, "settings"), index, setting)
        if (strcmp(json_text_at(setting, "change"), "live") == 0)
            json_array_append(settings, setting);
    json_decref(answer);
    if (chosen >= json_array_size(settings))
        chosen = 0;
}

static const char *short_key(const json_t *setting)
{
    const char *key = json_text_at(setting, "key");
    return strchr(key, '.') ? strrchr(key, '.') + 1 : key;
}

static bool was_set(const json_t *setting)
{
    return json_is_true(json_object_get(setting, "set_live"));
}

static void draw_settings(const struct view *view, struct area *area)
{
    draw_heading(area, "Live settings", "");
    size_t index;
    const json_t *setting;
    json_array_foreach (settings, index, setting) {
        struct area line = cut_top(area, 1);
        struct area whole = line;
        put_cell(&line, KEY_WIDTH, STYLE_PLAIN, " %s", short_key(setting));
        put(&line, was_set(setting) ? STYLE_WARNING : STYLE_STRONG, "%s%s",
            json_text_at(setting, "value"), was_set(setting) ? " *" : "");
        if (strcmp(short_key(setting), "distance") == 0 && view->tuning.distance == SHARE_AUTO &&
            view->has_distance)
            put(&line, STYLE_FAINT, " (now %s)", format_ratio(view->distance, SHARE_WHOLE).text);
        if (index == chosen)
            draw_choice(whole);
    }
}

static void draw_keeping(struct area *area)
{
    const char *section = "";
    size_t index;
    const json_t *setting;
    json_array_foreach (settings, index, setting) {
        if (!was_set(setting))
            continue;
        const char *key = json_text_at(setting, "key");
        int length = (int)(short_key(setting) - key);
        if (!*section)
            draw_paragraph(
                area, STYLE_WARNING,
                "* Lasts until the next reload or restart. To keep it, put this in cachectl.conf:");
        struct area line = cut_top(area, strncmp(section, key, (size_t)length) != 0);
        put(&line, STYLE_STRONG, "  [%.*s]", length - 1, key);
        line = cut_top(area, 1);
        put(&line, STYLE_STRONG, "  %s = %s", short_key(setting), json_text_at(setting, "value"));
        section = key;
    }
    if (*locked) {
        draw_paragraph(area, STYLE_WARNING, "You can only watch:");
        draw_paragraph(area, STYLE_WARNING, locked);
    } else if (!*section) {
        draw_paragraph(area, STYLE_FAINT,
                       "A change takes effect at once, drops nothing, and lasts until the next "
                       "reload or restart.");
    }
}

static void draw_what_if_row(const struct view *view, struct area line, enum shadow_id id)
{
    const struct what_if *what_if = &view->what_if[id];
    double gain = 100 * (what_if->hit_ratio - view->what_if[SHADOW_TWIN].hit_ratio);
    enum style style = gain >= 0.5 ? STYLE_GOOD : gain <= -0.5 ? STYLE_WARNING : STYLE_FAINT;
    char label[32];
    what_if_label(what_if, id, label, sizeof label);
    put(&line, id == SHADOW_TWIN ? STYLE_STRONG : STYLE_PLAIN, "%-19s %6s ", label,
        show_share(what_if->hit_ratio).text);
    struct area cell = cut_left(&line, 6);
    if (id != SHADOW_TWIN)
        put(&cell, style, "%+5.1f", gain);
    put(&line, STYLE_PLAIN, "%6s  ", show_share(what_if->byte_hit_ratio).text);
    put_bar(&line, line.width > 8 ? line.width : 0, what_if->hit_ratio,
            id == SHADOW_TWIN ? STYLE_TITLE : style);
}

static void draw_what_if(const struct view *view, struct area area)
{
    draw_heading(&area, "What if", "on this traffic");
    if (!view->can_tell) {
        draw_paragraph(&area, STYLE_FAINT, "There has been too little traffic yet to tell.");
        return;
    }
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%26s %5s %6s", "HITS", "GAIN", "BYTES");
    bool airy = area.height >= SHADOWS + 3;
    for (enum shadow_id id = 0; id < SHADOWS; id++) {
        if (!what_if_matters(&view->what_if[id], id))
            continue;
        cut_top(&area,
                airy && (id == SHADOW_DISTANCES || id == SHADOW_POLICIES || id == SHADOW_SIZES));
        draw_what_if_row(view, cut_top(&area, 1), id);
    }
}

static void draw(struct console *console, struct area area)
{
    struct area left = cut_left(&area, area.width * 9 / 20);
    cut_left(&area, GUTTER);
    draw_settings(&console->view, &left);
    cut_top(&left, 1);
    int bottom_of_help = left.top + 4;
    draw_paragraph(&left, STYLE_PLAIN, json_text_at(json_array_get(settings, chosen), "help"));
    cut_top(&left, bottom_of_help > left.top ? bottom_of_help - left.top : 1);
    draw_keeping(&left);
    draw_what_if(&console->view, area);
}

static void set_chosen(struct console *console, const char *value)
{
    const char *words[] = {"set", json_text_at(json_array_get(settings, chosen), "key"), value,
                           NULL};
    json_t *answer = remote_ask(console->instance, words, CONSOLE_PATIENCE_SECONDS);
    if (!answer)
        console_notice(console, STYLE_BAD, "Not changed: %s", console->instance->problem);
    json_decref(answer);
    view_take(&console->view, console->instance);
    refresh_settings(console);
}

static void ask_for_value(struct console *console, const json_t *setting)
{
    char question[sizeof console->prompt.question];
    snprintf(question, sizeof question, "%s (now %s) =", short_key(setting),
             json_text_at(setting, "value"));
    console_ask(console, question, "", set_chosen);
}

static void step(struct console *console, const json_t *setting, int direction)
{
    const json_t *choices = json_object_get(setting, "choices");
    const char *value = json_text_at(setting, "value");
    size_t count = json_array_size(choices);
    uint64_t share = console->view.distance;
    if (count > 0) {
        size_t at = 0;
        while (at < count - 1 &&
               strcasecmp(json_string_value(json_array_get(choices, at)), value) != 0)
            at++;
        set_chosen(console, json_string_value(json_array_get(
                                choices, (at + (direction > 0 ? 1 : count - 1)) % count)));
    } else if ((strchr(value, '%') && parse_share(value, &share)) ||
               strcmp(short_key(setting), "distance") == 0) {
        int percent = (int)(share / (SHARE_WHOLE / 100)) + direction * STEP_PERCENT;
        char text[16];
        snprintf(text, sizeof text, "%d%%", percent < 0 ? 0 : percent > 100 ? 100 : percent);
        set_chosen(console, text);
    } else {
        ask_for_value(console, setting);
    }
}

static void press(struct console *console, int key)
{
    size_t count = json_array_size(settings);
    int64_t line = key > KEY_CLICK ? key - KEY_CLICK - 1 : (int64_t)chosen + key_movement(key, 1);
    if (line >= 0 && line < (int64_t)count)
        chosen = (size_t)line;
    if (count == 0 || (key != KEY_RETURN && key != KEY_LEFT && key != KEY_RIGHT))
        return;
    if (*locked)
        console_notice(console, STYLE_BAD, "Not changed: %s", locked);
    else if (key == KEY_RETURN)
        ask_for_value(console, json_array_get(settings, chosen));
    else
        step(console, json_array_get(settings, chosen), key == KEY_RIGHT ? 1 : -1);
}

const struct screen tune_screen = {"Tune", draw, refresh_settings, press};
