/* Each record in the ring of purges is a fixed head and then the event's text. Either may wrap
 * around the end of the buffer. */
#include "shm/store/purge_ring.h"

struct record_head {
    uint32_t length, kind, pattern_kind, relayed;
};

/* A writer that dies before it advances `end` may have overwritten this many of the oldest
 * bytes. */
enum {
    RECORD_MAX = sizeof(struct record_head) + PURGE_TEXT_MAX
};

/* Returns how many of `length` bytes at `position` lie before the end of the buffer. */
static size_t before_wrap(uint64_t position, size_t length)
{
    ASSERT(length <= PURGE_TEXT_MAX);
    size_t room = PURGE_RING_SIZE - position % PURGE_RING_SIZE;
    return length < room ? length : room;
}

static uint64_t put(struct purge_ring *ring, uint64_t position, const void *data, size_t length)
{
    size_t first = before_wrap(position, length);
    memcpy(ring->bytes + position % PURGE_RING_SIZE, data, first);
    memcpy(ring->bytes, (const char *)data + first, length - first);
    return position + length;
}

static uint64_t get(const struct purge_ring *ring, uint64_t position, void *data, size_t length)
{
    size_t first = before_wrap(position, length);
    memcpy(data, ring->bytes + position % PURGE_RING_SIZE, first);
    memcpy((char *)data + first, ring->bytes, length - first);
    return position + length;
}

uint64_t purge_ring_add(struct store *store, const struct purge_event *event)
{
    struct purge_ring *ring = &store->segment->header->purge_ring;
    struct record_head head = {.kind = PURGE_OF_ANYTHING, .relayed = event->relayed};
    if (event->text.length <= PURGE_TEXT_MAX) {
        head.length = (uint32_t)event->text.length;
        head.kind = event->kind;
        head.pattern_kind = event->pattern_kind;
    }
    store_lock(store);
    uint64_t end = put(ring, ring->end, &head, sizeof head);
    ring->end = end = head.length ? put(ring, end, event->text.data, head.length) : end;
    store_unlock(store);
    return end;
}

/* Returns false if the record at `position` may have been overwritten, or is damaged. */
static bool read_locked(const struct purge_ring *ring, uint64_t *position,
                        struct purge_event *event)
{
    static char text[PURGE_TEXT_MAX];
    struct record_head head;
    if (ring->end - *position > PURGE_RING_SIZE - RECORD_MAX)
        return false;
    uint64_t at = get(ring, *position, &head, sizeof head);
    if (head.length > sizeof text || head.kind > PURGE_OF_ANYTHING)
        return false;
    *position = get(ring, at, text, head.length);
    *event = (struct purge_event){
        .kind = head.kind,
        .pattern_kind = head.pattern_kind,
        .relayed = head.relayed != 0,
        .text = {text, head.length},
    };
    return true;
}

bool purge_ring_read(struct store *store, uint64_t *position, struct purge_event *event)
{
    const struct purge_ring *ring = &store->segment->header->purge_ring;
    if (*position == ring->end)
        return false;
    store_lock(store);
    if (!read_locked(ring, position, event)) {
        *position = ring->end;
        *event = (struct purge_event){.kind = PURGE_OF_ANYTHING, .text = {"", 0}};
    }
    store_unlock(store);
    return true;
}
