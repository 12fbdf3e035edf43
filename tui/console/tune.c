/* Changing live settings, beside what other settings would achieve. */
#include <strings.h>

#include "tui/console/screen.h"
#include "tui/console/what_if.h"
#include "tui/remote.h"
#include "tui/save/save.h"

enum {
    KEY_WIDTH = 15,
    GUTTER = 2,
    STEP_PERCENT = 5
};

static json_t *settings;                                   /* the live ones */
static char locked[sizeof((struct instance *)0)->problem]; /* why they cannot be changed, or "" */
static size_t chosen;
static char candidate[32]; /* the value that Enter would give the chosen setting, or "" */

static json_t *shown_setting(const char *key, const char *value)
{
    return json_pack("{ss ss}", "key", key, "value", value);
}

/* While the server is down, the segment still says how it was set. */
static void read_from_segment(const struct view *view)
{
    struct figure distance = view->tuning.distance == SHARE_AUTO
                                 ? (struct figure){"auto"}
                                 : format_ratio(view->distance, SHARE_WHOLE);
    settings = json_pack(
        "[ooo]", shown_setting("cache.policy", view->policy),
        shown_setting("cache.distance", distance.text),
        shown_setting("cache.optimise", optimise_names[view->tuning.optimise % OPTIMISE_COUNT]));
}

static void refresh_settings(struct console *console)
{
    json_t *answer =
        remote_ask(console->instance, (const char *[]){"get", NULL}, CONSOLE_TIMEOUT_SECONDS);
    snprintf(locked, sizeof locked, "%s",
             !answer ? console->instance->problem
             : json_is_true(json_object_get(answer, "may_change"))
                 ? ""
                 : "only root, the server's owner and members of its [server] admin_group may "
                   "change settings");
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

static void draw_setting(const struct view *view, struct area line, size_t index)
{
    const json_t *setting = json_array_get(settings, index);
    struct area whole = line;
    put_cell(&line, KEY_WIDTH, STYLE_PLAIN, " %s", short_key(setting));
    if (index == chosen && *candidate) {
        put(&line, STYLE_STRONG, "< %s >", candidate);
    } else {
        put(&line, was_set(setting) ? STYLE_WARNING : STYLE_STRONG, "%s%s",
            json_text_at(setting, "value"), was_set(setting) ? " *" : "");
        if (strcmp(short_key(setting), "distance") == 0 && view->tuning.distance == SHARE_AUTO &&
            view->has_distance)
            put(&line, STYLE_FAINT, " (now %s)", format_ratio(view->distance, SHARE_WHOLE).text);
    }
    if (index == chosen)
        draw_choice(whole);
}

static void draw_candidate(const struct view *view, struct area *area)
{
    const json_t *setting = json_array_get(settings, chosen);
    struct area line = cut_top(area, 1);
    put(&line, STYLE_STRONG, "Enter applies it; Esc drops it.");
    line = cut_top(area, 1);
    put_estimate(&line, view, json_text_at(setting, "key"), candidate);
}

static void draw_unsaved(struct area *area)
{
    bool is_any = false;
    size_t index;
    const json_t *setting;
    json_array_foreach (settings, index, setting) {
        if (!was_set(setting))
            continue;
        if (!is_any)
            draw_paragraph(area, STYLE_WARNING,
                           "* Differs from the file, until the next reload. Press s to save:");
        struct area line = cut_top(area, 1);
        put(&line, STYLE_STRONG, "  %s = %s", short_key(setting), json_text_at(setting, "value"));
        put(&line, STYLE_FAINT, ", not %s", json_text_at(setting, "in_file"));
        is_any = true;
    }
    if (*locked) {
        draw_paragraph(area, STYLE_WARNING, "You can only watch:");
        draw_paragraph(area, STYLE_WARNING, locked);
    } else if (!is_any) {
        draw_paragraph(area, STYLE_FAINT,
                       "All are as in the file. A change takes effect at once, and drops nothing.");
    }
}

static void draw(struct console *console, struct area area)
{
    struct area left = cut_left(&area, area.width * 9 / 20);
    cut_left(&area, GUTTER);
    draw_heading(&left, "Live settings", "");
    for (size_t index = 0; index < json_array_size(settings); index++)
        draw_setting(&console->view, cut_top(&left, 1), index);
    cut_top(&left, 1);
    if (*candidate)
        draw_candidate(&console->view, &left);
    int bottom_of_help = left.top + (*candidate ? 0 : 4);
    draw_paragraph(&left, STYLE_PLAIN, json_text_at(json_array_get(settings, chosen), "help"));
    cut_top(&left, bottom_of_help > left.top ? bottom_of_help - left.top : 1);
    draw_unsaved(&left);
    draw_what_if(&console->view, area);
}

static void apply(struct console *console, const char *value)
{
    const char *words[] = {"set", json_text_at(json_array_get(settings, chosen), "key"), value,
                           NULL};
    if (!*value)
        return;
    json_t *answer = remote_ask(console->instance, words, CONSOLE_TIMEOUT_SECONDS);
    if (!answer)
        console_notice(console, STYLE_BAD, "Not changed: %s", console->instance->problem);
    json_decref(answer);
    *candidate = '\0';
    view_take(&console->view, console->instance);
    refresh_settings(console);
}

static void save(struct console *console)
{
    json_t *saved = save_settings(console->instance, CONSOLE_TIMEOUT_SECONDS);
    size_t count = json_array_size(json_object_get(saved, "settings"));
    if (!saved)
        console_notice(console, STYLE_BAD, "Not saved: %s", console->instance->problem);
    else if (count == 0)
        console_notice(console, STYLE_PLAIN, "Nothing differs from the file.");
    else
        console_notice(console, STYLE_GOOD, "Saved %s in %s", format_counted(count, "setting").text,
                       json_text_at(saved, "path"));
    json_decref(saved);
    refresh_settings(console);
}

static void ask_for_value(struct console *console, const json_t *setting)
{
    char question[sizeof console->prompt.question];
    snprintf(question, sizeof question, "%s (now %s) =", short_key(setting),
             json_text_at(setting, "value"));
    console_ask(console, question, "", apply);
}

static const char *next_choice(const json_t *choices, const char *value, int direction)
{
    size_t count = json_array_size(choices);
    size_t at = 0;
    while (at < count - 1 && strcasecmp(json_string_value(json_array_get(choices, at)), value) != 0)
        at++;
    return json_string_value(
        json_array_get(choices, (at + (direction > 0 ? 1 : count - 1)) % count));
}

/* A setting that has no steps is typed. */
static void step(struct console *console, const json_t *setting, int direction)
{
    const json_t *choices = json_object_get(setting, "choices");
    const char *value = *candidate ? candidate : json_text_at(setting, "value");
    bool is_distance = strcmp(short_key(setting), "distance") == 0;
    uint64_t share = console->view.distance;
    if (json_array_size(choices) > 0) {
        snprintf(candidate, sizeof candidate, "%s", next_choice(choices, value, direction));
    } else if (is_distance || strcmp(short_key(setting), "heuristic") == 0) {
        bool is_number = parse_share(value, &share);
        int percent = (int)(share / (SHARE_WHOLE / 100)) + direction * STEP_PERCENT;
        snprintf(candidate, sizeof candidate,
                 is_distance && is_number && percent < 0 ? "auto" : "%d%%",
                 percent < 0     ? 0
                 : percent > 100 ? 100
                                 : percent);
    } else {
        ask_for_value(console, setting);
    }
    if (strcasecmp(candidate, json_text_at(setting, "value")) == 0)
        *candidate = '\0';
}

static void press(struct console *console, int key)
{
    size_t count = json_array_size(settings);
    int64_t line = key > KEY_CLICK ? key - KEY_CLICK - 1 : (int64_t)chosen + key_movement(key, 1);
    bool moves = line >= 0 && line < (int64_t)count && (size_t)line != chosen;
    chosen = moves ? (size_t)line : chosen;
    if (moves || key == KEY_ESCAPE)
        *candidate = '\0';
    if (count == 0 || (key != KEY_RETURN && key != KEY_LEFT && key != KEY_RIGHT && key != 's'))
        return;
    if (key == KEY_LEFT || key == KEY_RIGHT)
        step(console, json_array_get(settings, chosen), key == KEY_RIGHT ? 1 : -1);
    else if (*locked)
        console_notice(console, STYLE_BAD, "Not changed: %s", locked);
    else if (key == 's')
        save(console);
    else if (*candidate)
        apply(console, candidate);
    else
        ask_for_value(console, json_array_get(settings, chosen));
}

const struct screen tune_screen = {"Tune", draw, refresh_settings, press};
