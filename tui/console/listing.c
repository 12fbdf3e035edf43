#include "tui/console/listing.h"

#include "shm/base/array.h"
#include "shm/base/clock.h"

enum {
    KEY_MAX = 128 * 1024
};

uint32_t listing_line_of(const struct listing *listing, uint32_t position)
{
    if (!listing->filtered)
        return position;
    uint32_t line = 0;
    for (const struct match *items = listing->matches.items;
         line < listing->matches.count &&
         (listing->matches.order == BY_POSITION ? items[line].position < position
                                                : items[line].position != position);)
        line++;
    return line;
}

static void extend_trail(struct listing *listing, uint32_t position)
{
    if (listing->trail_length > 0 && listing->trail[listing->trail_length - 1] == position)
        return;
    if (listing->trail_length == TRAIL_LENGTH)
        memmove(listing->trail, listing->trail + 1,
                --listing->trail_length * sizeof *listing->trail);
    ARRAY_APPEND(listing->trail, listing->trail_length) = position;
}

static void centre_on(struct listing *listing, uint32_t position)
{
    listing->chosen = listing_line_of(listing, position);
    listing->first = listing->chosen > listing->room / 2 ? listing->chosen - listing->room / 2 : 0;
}

static bool catch_up(struct listing *listing, const struct segment *segment)
{
    struct match *followed = &listing->followed;
    if (!inspect_position(segment, followed->id, followed->hash, &followed->position))
        followed->id =
            inspect_find(segment, followed->hash, &followed->position); /* a newer version */
    if (!followed->id)
        return false;
    extend_trail(listing, followed->position);
    centre_on(listing, followed->position);
    return true;
}

static void frame_choice(struct listing *listing)
{
    uint32_t last = listing->lines ? listing->lines - 1 : 0;
    if (listing->chosen > last || listing->at_bottom)
        listing->chosen = last;
    if (listing->first > listing->chosen)
        listing->first = listing->chosen;
    if (listing->chosen - listing->first >= listing->room)
        listing->first = listing->chosen - listing->room + 1;
    if (listing->lines - listing->first < listing->room)
        listing->first = listing->lines > listing->room ? listing->lines - listing->room : 0;
}

static void read_rows(struct listing *listing, const struct segment *segment)
{
    inspect_release(listing->rows, listing->row_count);
    listing->lines =
        listing->filtered ? listing->matches.count : stack_count(&segment->ranking.stack);
    if (listing->at_entry)
        centre_on(listing, ranking_entry_line(&segment->ranking));
    frame_choice(listing);
    listing->row_count = listing->filtered ? 0
                                           : inspect_stack(segment, listing->first, listing->rows,
                                                           listing->room, KEY_MAX);
    for (uint32_t line = listing->first;
         listing->filtered && line < listing->lines && listing->row_count < listing->room; line++) {
        const struct match *match = &listing->matches.items[line];
        struct object_view *row = &listing->rows[listing->row_count];
        if (!inspect_object(segment, match->id, match->hash, row, KEY_MAX))
            continue;
        row->position = match->position;
        listing->row_count++;
    }
    listing->read_ms = clock_ms();
}

bool listing_read(struct listing *listing, const struct segment *segment)
{
    if (listing->filtered)
        matches_update(&listing->matches, segment);
    bool still_there = !listing->followed.id || catch_up(listing, segment);
    read_rows(listing, segment);
    /* The stack may have moved since its position was read. */
    for (uint32_t row = 0; row < listing->row_count; row++)
        if (listing->rows[row].id == listing->followed.id)
            listing->chosen = listing->first + row;
    return still_there;
}

void listing_choose(struct listing *listing, const struct segment *segment, int64_t line)
{
    listing->at_entry = false;
    listing->followed.id = 0;
    listing->at_bottom = line >= listing->lines && listing->lines > listing->room;
    listing->chosen = line <= 0               ? 0
                      : line < listing->lines ? (uint32_t)line
                                              : listing->lines - (listing->lines > 0);
    if (listing->chosen - listing->first >= listing->row_count)
        read_rows(listing, segment);
}

const struct object_view *listing_chosen(const struct listing *listing)
{
    uint32_t row = listing->chosen - listing->first;
    return row < listing->row_count ? &listing->rows[row] : NULL;
}

void listing_follow(struct listing *listing, const struct object_view *object)
{
    listing->followed = (struct match){object->id, object->position, object->rank.hash};
    listing->at_bottom = listing->at_entry = false;
    listing->trail_length = 0;
    extend_trail(listing, object->position);
}
