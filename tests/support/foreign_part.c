#include "tests/support/foreign_part.h"

#include <fcntl.h>
#include <unistd.h>

#include "tests/support/testing.h"

void daemon_make_part_foreign(const struct daemon *daemon, enum segment_part part)
{
    struct segment segment;
    assert_null(segment_map(&segment, segment_open(daemon->name, O_RDWR), SEGMENT_SERVE));
    await_that(!segment_is_owned(segment.fd)); /* the workers of a killed master linger */
    struct header *header = segment.header;
    header->stamps[part].version++;
#define FILL_ROOM(id, member, version, room, name)                                                 \
    if (part == PART_##id)                                                                         \
        memset(header->member##_room, 'U', sizeof header->member##_room);
    SEGMENT_PARTS(FILL_ROOM)
#undef FILL_ROOM
    if (part == PART_FIGURES)
        memset(segment.slots, 'U', segment.slot_count * sizeof *segment.slots);
    segment_unmap(&segment);
    close(segment.fd);
}
