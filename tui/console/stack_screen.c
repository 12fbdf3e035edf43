/* Every object at its exact position. */
#include <inttypes.h>
#include <stdlib.h>

#include "shm/base/clock.h"
#include "tui/console/details.h"
#include "tui/console/host_groups.h"
#include "tui/console/listing.h"
#include "tui/remote.h"

enum {
    HEADING_LINES = 2,
    JUMP_SHOWS_MS = 3000,
};

static struct listing listing;
static struct details details;
static char sought[ANSWER_MAX];
static char *key_to_purge;           /* the key that the purge prompt asks about */
static char key_to_purge_shown[256]; /* that key as shown, without secrets */
static int entry_row;                /* the row that the D line was drawn above */

static bool of_disk;
static enum sort_order order;
static bool is_grouped;
static struct host_groups groups;

static const struct segment *shown_segment(const struct console *console)
{
    of_disk &= console->instance->has_disk;
    return of_disk ? &console->instance->disk : &console->instance->segment;
}

static uint32_t shown_objects(const struct view *view)
{
    return of_disk ? view->disk.objects : view->objects;
}

static uint32_t shown_distance(const struct view *view)
{
    return of_disk ? view->disk.distance : view->distance;
}

static void refresh_listing(struct console *console)
{
    const struct segment *segment = shown_segment(console);
    int room = console->body.height - HEADING_LINES - 1;
    if (is_grouped) {
        host_groups_update(&groups, segment, order);
        console->hurry = !groups.scan.has_seen_all;
        return;
    }
    listing.room = room < 1 ? 1 : room < LISTING_ROWS_MAX ? (uint32_t)room : LISTING_ROWS_MAX;
    if (!listing_read(&listing, segment))
        console_notice(console, STYLE_WARNING,
                       "The object that you were following has left the cache.");
    if (details.object.key)
        details_refresh(&details, segment);
    console->hurry = listing.filtered && !listing.matches.scan.has_seen_all;
}

static void put_selection(struct area *line)
{
    static const char *const orders[ORDERS] = {"", "largest", "most hit", "longest idle"};
    const struct matches *matches = &listing.matches;
    if (is_grouped) {
        put(line, STYLE_WARNING, "; %s, %s first", format_counted(groups.count, "host").text,
            order ? orders[order] : "most objects");
        return;
    }
    if (*sought)
        put(line, STYLE_WARNING, "; %s%s %s \"%s\"", listing.lines == MATCHES_MAX ? "over " : "",
            format_count(listing.lines).text, matches->is_host ? "of" : "with", sought);
    if (order)
        put(line, STYLE_WARNING, "; %s%s first",
            !*sought && listing.lines == MATCHES_MAX ? "the 4,000 " : "", orders[order]);
    if (listing.filtered && !matches->scan.has_seen_all)
        put(line, STYLE_WARNING, ", so far");
}

static void draw_summary(const struct view *view, struct area line)
{
    put(&line, STYLE_STRONG, "%s",
        format_counted(!listing.filtered && !is_grouped ? listing.lines : shown_objects(view),
                       "object")
            .text);
    put(&line, STYLE_PLAIN, "%s under %s", of_disk ? " on the disk" : "",
        of_disk ? view->disk.policy : view->policy);
    put_selection(&line);
    if (listing.followed.id)
        put(&line, STYLE_WARNING, "; following:");
    for (uint32_t i = 0; listing.followed.id && i < listing.trail_length; i++)
        put(&line, STYLE_WARNING, "%s%" PRIu32, i ? " > " : " ", listing.trail[i]);
}

static void draw_row(const struct view *view, struct area line, const struct object_view *object)
{
    uint64_t idle_ms = object_idle_ms(object, listing.read_ms);
    int64_t left_ms = object_fresh_for_ms(object, listing.read_ms);
    int level = heat_level(idle_ms / TICK_MS, of_disk ? 0 : view->survey.cold_after);
    put(&line, STYLE_PLAIN, "%7" PRIu32 " ", object->position);
    if (object->jumped && idle_ms < JUMP_SHOWS_MS)
        put_cell(&line, 8, STYLE_GOOD, "%s%" PRIu32, glyphs->up, object->jumped_from);
    else
        cut_left(&line, 8);
    put(&line, STYLE_PLAIN, "%5s %5" PRIu32 " ", format_size(object->size).text, object->rank.hits);
    put(&line, heat_style(level), "%5s %s ", format_duration(idle_ms).text, heat_glyph(level));
    put(&line, left_ms > 0 ? STYLE_PLAIN : STYLE_WARNING, "%5s ",
        left_ms > 0 ? format_duration((uint64_t)left_ms).text : "stale");
    put_url(&line, heat_style(level), object->key);
}

static void draw_entry_line(const struct view *view, struct area line)
{
    put_repeated(&line, STYLE_TITLE, glyphs->rule, 7);
    put(&line, STYLE_TITLE, " D = %s: new objects enter here ",
        format_ratio(shown_distance(view), SHARE_WHOLE).text);
    put_repeated(&line, STYLE_TITLE, glyphs->rule, line.width);
}

static void draw(struct console *console, struct area area)
{
    const struct view *view = &console->view;
    if (details.object.key) {
        details_draw(&details, shown_objects(view), area);
        return;
    }
    draw_summary(view, cut_top(&area, 1));
    if (is_grouped) {
        host_groups_draw(&groups, area);
        return;
    }
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%7s %-8s%5s %5s %5s   %5s %s", "PLACE", "FROM", "SIZE", "HITS", "IDLE",
        "FRESH", "URL");
    uint32_t entry = listing.filtered
                         ? listing_line_of(&listing, position_at_distance(shown_objects(view),
                                                                          shown_distance(view)))
                         : position_at_distance(listing.lines, shown_distance(view));
    entry_row = view->has_distance && !order && entry - listing.first <= listing.row_count
                    ? (int)(entry - listing.first)
                    : INT32_MAX;
    for (uint32_t row = 0; row <= listing.row_count && listing.row_count > 0; row++) {
        if ((int)row == entry_row)
            draw_entry_line(view, cut_top(&area, 1));
        if (row == listing.row_count)
            break;
        line = cut_top(&area, 1);
        draw_row(view, line, &listing.rows[row]);
        if (listing.first + row == listing.chosen)
            draw_choice(line);
    }
    if (listing.row_count == 0)
        draw_paragraph(&area, STYLE_FAINT,
                       *sought ? "Nothing matches. Esc shows all again."
                               : "Nothing is stored yet.");
}

static void list_anew(struct console *console, bool is_host)
{
    matches_begin(&listing.matches, sought, is_host, order);
    listing.filtered = *sought || order;
    listing.at_bottom = listing.at_entry = false;
    listing.chosen = 0;
    refresh_listing(console);
}

static void set_filter(struct console *console, const char *text)
{
    snprintf(sought, sizeof sought, "%s", text);
    is_grouped = false;
    list_anew(console, false);
}

static void show_groups(struct console *console)
{
    is_grouped = true;
    listing.followed.id = 0;
    host_groups_begin(&groups);
    refresh_listing(console);
}

static void press_in_groups(struct console *console, int key)
{
    int row = key - KEY_CLICK - HEADING_LINES;
    groups.chosen = row >= 0 && groups.first + row < (int)groups.count
                        ? groups.first + row
                        : key_scroll(key, groups.chosen, (int)groups.count);
    if (key == 'h' || key == KEY_ESCAPE) {
        set_filter(console, "");
    } else if (key == KEY_RETURN && groups.chosen < (int)groups.count) {
        snprintf(sought, sizeof sought, "%s", groups.items[groups.chosen].name);
        is_grouped = false;
        list_anew(console, true);
    }
}

static void switch_stacks(struct console *console)
{
    if (!console->instance->has_disk)
        console_notice(console, STYLE_WARNING,
                       "This server has no disk. Set [cache] disk to give it one.");
    of_disk = !of_disk;
    listing.followed.id = 0;
    if (is_grouped)
        show_groups(console);
    else
        set_filter(console, "");
}

static void purge_doomed(struct console *console, const char *answer)
{
    const char *words[] = {"purge", "key", key_to_purge, NULL};
    json_t *result = remote_ask(console->instance, words, CONSOLE_TIMEOUT_SECONDS);
    details_close(&details);
    listing.followed.id = 0;
    refresh_listing(console);
    if (result)
        console_notice(
            console, STYLE_GOOD, "%s %s",
            json_count_at(result, "purged") ? "Purged" : "Already gone:", key_to_purge_shown);
    else
        console_notice(console, STYLE_BAD, "Not purged: %s.", console->instance->problem);
    json_decref(result);
}

static void ask_to_purge(struct console *console, const struct object_view *object)
{
    char question[sizeof console->prompt.question];
    free(key_to_purge);
    key_to_purge = inspect_whole_key(shown_segment(console), object->id, object->rank.hash);
    snprintf(key_to_purge_shown, sizeof key_to_purge_shown, "%s", object->key);
    snprintf(question, sizeof question, "Purge %s?", object->key);
    if (key_to_purge)
        console_ask(console, question, NULL, purge_doomed);
}

static void press_in_details(struct console *console, int key)
{
    details.scroll += key_movement(key, 10);
    details.scroll = details.scroll < 0 ? 0 : details.scroll;
    if (key == 'x')
        ask_to_purge(console, &details.object);
    else if (key == KEY_RETURN || key == KEY_ESCAPE)
        details_close(&details);
}

/* Returns false if the key is not one that moves. */
static bool move_choice(struct console *console, int key)
{
    const struct segment *segment = shown_segment(console);
    int movement = key_movement(key, (int)listing.room);
    int row = key - KEY_CLICK - HEADING_LINES;
    int64_t line = (int64_t)listing.chosen + movement;
    if (key == 'g' || key == KEY_HOME) {
        line = 0;
    } else if (key == 'G' || key == KEY_END) {
        line = UINT32_MAX;
    } else if (key == 'd' || key == 'D') {
        order = BY_POSITION;
        list_anew(console, listing.matches.is_host);
        listing_choose(&listing, segment, 0);
        listing.at_entry = true;
        refresh_listing(console);
        return true;
    } else if (row >= 0) {
        line = (int64_t)listing.first + row - (row > entry_row);
    } else if (movement == 0) {
        return false;
    }
    listing_choose(&listing, segment, line);
    return true;
}

static void press_in_listing(struct console *console, int key)
{
    const struct object_view *chosen = listing_chosen(&listing);
    if ((key == 'f' || key == KEY_ESCAPE) && listing.followed.id)
        listing.followed.id = 0;
    else if (key == 'h' || (key == KEY_ESCAPE && listing.matches.is_host))
        show_groups(console);
    else if (key == KEY_ESCAPE)
        set_filter(console, "");
    else if (chosen && key == 'f')
        listing_follow(&listing, chosen);
    else if (chosen && key == KEY_RETURN)
        details_open(&details, shown_segment(console), chosen);
    else if (chosen && (key == 'x' || key == KEY_DC))
        ask_to_purge(console, chosen);
}

static void press(struct console *console, int key)
{
    if (details.object.key) {
        press_in_details(console, key);
    } else if (key == '/') {
        console_ask(console, "Show URLs that hold:", sought, set_filter);
    } else if (key == 's') {
        switch_stacks(console);
    } else if (key == 'o') {
        order = (order + 1) % ORDERS;
        list_anew(console, listing.matches.is_host);
    } else if (is_grouped) {
        press_in_groups(console, key);
    } else if (!move_choice(console, key)) {
        press_in_listing(console, key);
    }
}

const struct screen stack_screen = {"Stack", draw, refresh_listing, press};
