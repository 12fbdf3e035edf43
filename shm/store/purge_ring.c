#include "shm/store/purge_ring.h"

struct label {
    uint32_t length, kind, pattern_kind, relayed;
};

/* A writer that dies may have overwritten this much beyond the end. */
enum {
    UNSAFE = sizeof(struct label) + PURGE_TEXT_MAX
};

static size_t before_wrap(uint64_t position, size_t length)
{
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
    struct label label = {(uint32_t)event->text.length, event->kind, event->pattern_kind,
                          event->relayed};
    if (event->text.length > PURGE_TEXT_MAX)
        label = (struct label){.kind = PURGE_OF_ANYTHING, .relayed = event->relayed};
    store_lock(store);
    uint64_t end = put(ring, ring->end, &label, sizeof label);
    ring->end = end = label.length ? put(ring, end, event->text.data, label.length) : end;
    store_unlock(store);
    return end;
}

static bool read_locked(const struct purge_ring *ring, uint64_t *position,
                        struct purge_event *event)
{
    static char text[PURGE_TEXT_MAX];
    struct label label;
    if (ring->end - *position > PURGE_RING_SIZE - UNSAFE)
        return false;
    uint64_t at = get(ring, *position, &label, sizeof label);
    if (label.length > sizeof text || label.kind > PURGE_OF_ANYTHING)
        return false;
    *position = get(ring, at, text, label.length);
    *event = (struct purge_event){
        label.kind, label.pattern_kind, label.relayed != 0, {text, label.length}};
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
