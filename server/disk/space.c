#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "server/disk/keeping.h"
#include "shm/evict.h"
#include "shm/purge.h"

enum {
    INDEX_SPARE = 16, /* one part in this many is kept free, for workers to enter objects in */
};

static void publish_use(void)
{
    disk_state(keeper.disk)->used = keeper.body_bytes + keeper.ledger.length;
}

void space_count(const struct entry *entry, struct place place)
{
    keeper.body_bytes += space_for(place.length);
    keeper.ledger_bytes += ledger_size_of(entry, place);
    ++*tally_at(&keeper.files, place.file);
    publish_use();
}

void space_note(struct entry *entry)
{
    if (entry->state != ENTRY_RANKED)
        return;
    struct chart chart = chart_open(&keeper.disk->index, entry);
    uint32_t flags = *chart.flags;
    if (flags & CHART_REMOVED) { /* it was renewed just as it was evicted */
        purge_entry(&keeper.index, entry);
        return;
    }
    if (flags == CHART_COUNTED)
        return;
    if (!(atomic_exchange(chart.flags, CHART_COUNTED) & CHART_COUNTED))
        space_count(entry, chart.place);
    ledger_add(&keeper.ledger, entry);
}

/* A renewal and what it replaced share one chart. */
static void count_once(void *context, struct entry *entry)
{
    struct tally_table *seen = context;
    if (entry_body(&keeper.disk->index.pool, entry)->state != BODY_COMPLETE ||
        (*tally_at(seen, entry->body))++ > 0)
        return;
    struct chart chart = chart_open(&keeper.disk->index, entry);
    if (*chart.flags & CHART_COUNTED)
        space_count(entry, chart.place);
}

void space_count_again(void)
{
    const struct segment *index = &keeper.disk->index;
    struct tally_table seen = {0};
    for (uint32_t bucket = 0; bucket < index->index_buckets; bucket++)
        store_visit_bucket(&keeper.index, bucket, count_once, &seen);
    store_lock(&keeper.index);
    for (entry_id id = index->header->holdings.retired.first; id;
         id = entry_at(&index->pool, id)->next)
        count_once(&seen, entry_at(&index->pool, id));
    store_unlock(&keeper.index);
    tally_free(&seen);
}

void space_delete_file(uint64_t file)
{
    char name[FILE_NAME_SIZE];
    file_name(name, file);
    unlinkat(keeper.disk->folder, name, 0);
}

static void punch_out(struct place place)
{
    char name[FILE_NAME_SIZE];
    file_name(name, place.file);
    int fd = openat(keeper.disk->folder, name, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return;
    fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)slice_offset(place, 0),
              (off_t)space_for(place.length));
    close(fd);
}

static void give_back(struct place place, uint64_t logged_size)
{
    uint64_t *objects = tally_at(&keeper.files, place.file);
    keeper.body_bytes -= space_for(place.length);
    keeper.ledger_bytes -= logged_size < keeper.ledger_bytes ? logged_size : keeper.ledger_bytes;
    if (--*objects == 0 && place.file != keeper.open_pack)
        space_delete_file(place.file);
    else
        punch_out(place);
}

/* Has a renewal taken its place, with the same chart? */
static bool has_successor(const struct entry *entry)
{
    struct found found;
    bool shared = false;
    store_lookup(&keeper.index, entry_key(entry), entry->rank.hash, &found);
    for (size_t i = 0; i < found.count; i++)
        shared |= found.entries[i]->body == entry->body;
    store_release_found(&keeper.index, &found);
    return shared;
}

/* Nobody else frees an entry of the index, so a retired one needs no pin. */
static void release(struct entry *entry)
{
    const struct segment *index = &keeper.disk->index;
    const struct body *body = entry_body(&index->pool, entry);
    struct chart chart =
        body->state == BODY_COMPLETE ? chart_open(index, entry) : (struct chart){0};
    if (chart.flags && !(*chart.flags & CHART_REMOVED) && !has_successor(entry)) {
        *chart.flags |= CHART_REMOVED;
        ledger_remove(&keeper.ledger, chart.place);
    }
    uint64_t logged_size = ledger_size_of(entry, chart.place);
    store_lock(&keeper.index);
    bool last = chart.flags && body->entries == 1;
    bool counted = last && *chart.flags & CHART_COUNTED;
    bool freed = evict_free_locked(index, entry);
    store_unlock(&keeper.index);
    if (freed && counted)
        give_back(chart.place, logged_size);
    else if (freed && last && !file_is_pack(chart.place.file))
        space_delete_file(chart.place.file);
}

void space_release_retired(void)
{
    const struct segment *index = &keeper.disk->index;
    const struct entry_list *retired = &index->header->holdings.retired;
    for (uint32_t left = retired->count; left > 0; left--) {
        store_lock(&keeper.index);
        struct entry *entry = evict_next_retired_locked(index);
        store_unlock(&keeper.index);
        if (entry)
            release(entry);
    }
    publish_use();
}

static bool is_crowded(uint64_t more_bytes)
{
    const struct segment *index = &keeper.disk->index;
    /* The log grows to twice its least size before it is rewritten, and then there are two. */
    return keeper.body_bytes + 3 * keeper.ledger_bytes + LEDGER_SLACK + more_bytes >
               disk_state(keeper.disk)->capacity ||
           index->pool.state->free_granules < index->pool.granules / INDEX_SPARE ||
           stack_count(&index->ranking.stack) >
               index->object_limit - index->object_limit / INDEX_SPARE;
}

bool space_make_room(uint64_t more_bytes)
{
    const struct segment *index = &keeper.disk->index;
    /* What is evicted while it is being read frees nothing yet, which must not empty the stack. */
    for (uint32_t held = index->header->holdings.retired.count; is_crowded(more_bytes);) {
        store_lock(&keeper.index);
        bool evicted = evict_bottom_locked(index, keeper.index.slot);
        store_unlock(&keeper.index);
        space_release_retired();
        if (!evicted || index->header->holdings.retired.count > held)
            return false;
    }
    return true;
}

void space_delete_strays(void)
{
    DIR *listing = fdopendir(openat(keeper.disk->folder, ".", O_RDONLY | O_CLOEXEC));
    struct buffer strays = {0};
    for (const struct dirent *file; listing && (file = readdir(listing));) {
        uint64_t id = file_id_of(file->d_name);
        const void *bytes = &id;
        if (id && !tally_get(&keeper.files, id))
            buffer_add(&strays, (struct span){bytes, sizeof id});
    }
    if (listing)
        closedir(listing);
    /* A worker enters an object before it makes its file, so this finds any that are new. */
    keeper_note_all();
    for (size_t at = 0; at < strays.length; at += sizeof(uint64_t)) {
        uint64_t id;
        memcpy(&id, strays.data + at, sizeof id);
        if (!tally_get(&keeper.files, id))
            space_delete_file(id);
    }
    buffer_free(&strays);
}
