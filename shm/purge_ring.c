#include "shm/purge_ring.h"

#include "shm/store.h"

struct label {
    uint32_t length, kind, pattern_kind, relayed;
};

/* A poster that dies may have overwritten this much beyond the end. */
enum {
    UNSAFE = sizeof(struct label) + POSTING_TEXT_MAX
};

static size_t before_wrap(uint64_t position, size_t length)
{
    size_t room = BULLETIN_SIZE - position % BULLETIN_SIZE;
    return length < room ? length : room;
}

static uint64_t put(struct bulletin *bulletin, uint64_t position, const void *data, size_t length)
{
    size_t first = before_wrap(position, length);
    memcpy(bulletin->ring + position % BULLETIN_SIZE, data, first);
    memcpy(bulletin->ring, (const char *)data + first, length - first);
    return position + length;
}

static uint64_t get(const struct bulletin *bulletin, uint64_t position, void *data, size_t length)
{
    size_t first = before_wrap(position, length);
    memcpy(data, bulletin->ring + position % BULLETIN_SIZE, first);
    memcpy((char *)data + first, bulletin->ring, length - first);
    return position + length;
}

uint64_t bulletin_post(struct store *store, const struct posting *posting)
{
    struct bulletin *bulletin = &store->segment->header->bulletin;
    struct label label = {(uint32_t)posting->text.length, posting->kind, posting->pattern_kind,
                          posting->relayed};
    if (posting->text.length > POSTING_TEXT_MAX)
        label = (struct label){.kind = POSTING_ANYTHING, .relayed = posting->relayed};
    store_lock(store);
    uint64_t end = put(bulletin, bulletin->end, &label, sizeof label);
    bulletin->end = end = label.length ? put(bulletin, end, posting->text.data, label.length) : end;
    store_unlock(store);
    return end;
}

static bool read_locked(const struct bulletin *bulletin, uint64_t *position,
                        struct posting *posting)
{
    static char text[POSTING_TEXT_MAX];
    struct label label;
    if (bulletin->end - *position > BULLETIN_SIZE - UNSAFE)
        return false;
    uint64_t at = get(bulletin, *position, &label, sizeof label);
    if (label.length > sizeof text || label.kind > POSTING_ANYTHING)
        return false;
    *position = get(bulletin, at, text, label.length);
    *posting =
        (struct posting){label.kind, label.pattern_kind, label.relayed != 0, {text, label.length}};
    return true;
}

bool bulletin_read(struct store *store, uint64_t *position, struct posting *posting)
{
    const struct bulletin *bulletin = &store->segment->header->bulletin;
    if (*position == bulletin->end)
        return false;
    store_lock(store);
    if (!read_locked(bulletin, position, posting)) {
        *position = bulletin->end;
        *posting = (struct posting){.kind = POSTING_ANYTHING, .text = {"", 0}};
    }
    store_unlock(store);
    return true;
}
