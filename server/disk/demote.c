/* Small bodies are staged in a buffer, and appended to a pack in one write. Larger and empty ones
 * get a file each, as all do if holes cannot be punched. */
#include "server/disk/demote.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "server/disk/file_limit.h"
#include "server/disk/index.h"
#include "server/disk/space.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/base/array.h"
#include "shm/base/sizes.h"
#include "shm/store/index.h"
#include "shm/store/purge.h"

enum {
    PACKED_MAX = 2 * SLICE, /* the largest body that goes into a pack */
    STAGE_SIZE = 4 * 1024 * 1024,
    PACK_SIZE = 64 * 1024 * 1024, /* a pack of this size gets no more bodies */
    STAGED_MAX = 256,
};

/* Holds the staged bodies, each padded to a whole block. write_alone() borrows the buffer while
 * nothing is staged. */
static char stage[STAGE_SIZE];
static size_t stage_used, staged_count;
static struct staged {
    struct entry *entry; /* pinned in memory */
    size_t at;           /* where the body begins in `stage` */
} staged[STAGED_MAX];
static int pack = -1; /* the descriptor of `disk_space.open_pack` */
static uint64_t pack_length;

static const struct pool *memory_pool(void)
{
    return &proxy.store.segment->pool;
}

/* Copies `length` bytes of a body in memory, from `offset` on, to `stage` at `at`. */
static void copy_to_stage(const struct entry *entry, uint64_t offset, size_t at, size_t length)
{
    ASSERT(at <= STAGE_SIZE && length <= STAGE_SIZE - at);
    char *out = stage + at;
    struct body_reader reader = body_open(memory_pool(), entry);
    body_seek(&reader, offset);
    for (struct bytes piece; (piece = body_read(&reader, length)).length > 0;
         length -= piece.length)
        out = mempcpy(out, piece.data, piece.length);
}

static int create_file(uint64_t file)
{
    char name[FILE_NAME_SIZE];
    file_name(name, file);
    return openat(disk_tier.disk->folder, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
}

/* Writes the first `length` bytes of `stage`. A negative `fd` fails with the present errno. A
 * file that may grow no further is no failure of the disk. */
static bool write_stage(int fd, size_t length, uint64_t offset)
{
    ASSERT(length <= STAGE_SIZE);
    int error = fd < 0 ? errno : file_write(fd, stage, length, offset);
    if (!error)
        slot_count(proxy.store.slot, COUNT_disk_written_bytes, length);
    if (error == EFBIG) /* the part that was written would take room that nothing counts */
        error = ftruncate(fd, (off_t)offset) == 0 ? EFBIG : errno;
    return error != EFBIG && space_check_write(error);
}

/* Has the origin sent a newer reply than this entry of memory? If the entry is still listed it has
 * not, since the newer reply would have removed it. */
static bool is_outdated(const struct entry *entry)
{
    return !entry->listed &&
           inbox_has_later_reply(disk_tier.disk->inbox, entry->rank.hash, entry->meta.requested_ns);
}

/* Enters a copy of `entry`, whose body has been written to `place`, in the disk's index. Returns
 * false if it was not entered, and the caller must then free the place. */
static bool enter(const struct entry *entry, struct place place, const uint32_t *slices)
{
    struct entry *on_disk = is_outdated(entry)
                                ? NULL
                                : slice_map_enter(&disk_tier.index, new_object_like(entry), place,
                                                  slices, SLICE_MAP_CHANGED);
    if (!on_disk)
        return false;
    space_record(NULL, on_disk);
    /* A reply that has come meanwhile may have looked in the index before the copy was there. */
    if (is_outdated(entry))
        purge_entry(&disk_tier.index, on_disk);
    store_release(&disk_tier.index, on_disk);
    return true;
}

/* Stops appending to the open pack, and deletes it if it holds no object. */
static void close_pack(void)
{
    if (pack >= 0)
        close(pack);
    if (disk_space.open_pack && !u64_map_get(&disk_space.files, disk_space.open_pack))
        space_delete_file(disk_space.open_pack);
    pack = -1;
    disk_space.open_pack = pack_length = 0;
}

static void enter_staged(const struct staged *item)
{
    struct place place = {.length = entry_body(memory_pool(), item->entry)->length,
                          .file = disk_space.open_pack,
                          .block = (uint32_t)((pack_length + item->at) / BLOCK)};
    ASSERT(file_is_pack(place.file) && (pack_length + item->at) % BLOCK == 0);
    ASSERT(place.length <= PACKED_MAX && item->at + place.length <= stage_used);
    uint32_t slices[PACKED_MAX / SLICE];
    for (uint64_t slice = 0; slice < slices_in(place.length); slice++)
        slices[slice] = slice_checksum(place, slice, stage + item->at + slice * SLICE);
    if (!enter(item->entry, place, slices))
        space_punch_out(place);
}

static bool is_pack_full(void)
{
    return pack_length >= PACK_SIZE || pack_length + stage_used > file_size_max();
}

static bool append_to_pack(void)
{
    if (pack < 0 || is_pack_full()) {
        close_pack();
        pack = create_file(disk_space.open_pack = file_new_id(true));
    }
    return write_stage(pack, stage_used, pack_length);
}

void demote_flush(void)
{
    if (staged_count == 0)
        return;
    /* If the first try shows that the pack is at a limit on its size, the second has a new one. */
    bool written =
        space_make_room(stage_used) && (append_to_pack() || (is_pack_full() && append_to_pack()));
    for (size_t i = 0; i < staged_count; i++) {
        if (written)
            enter_staged(&staged[i]);
        store_release(&proxy.store, staged[i].entry);
    }
    pack_length += written ? stage_used : 0;
    if (!written && disk_state(disk_tier.disk)->failure)
        close_pack();
    stage_used = staged_count = 0;
}

/* Writes a body to a file of its own, and enters it in the disk's index. */
static void write_alone(const struct entry *entry, uint64_t length)
{
    ASSERT(staged_count == 0 && stage_used == 0);
    struct place place = {.length = length, .file = file_new_id(false)};
    if (!space_make_room(length))
        return;
    uint32_t *slices = must_allocate(size_in_memory(slices_in(length) + 1) * sizeof *slices);
    int fd = create_file(place.file);
    bool written = space_check_write(fd < 0 ? errno : 0);
    for (uint64_t at = 0; written && at < length; at += STAGE_SIZE) {
        size_t step = size_at_most(STAGE_SIZE, length - at);
        copy_to_stage(entry, at, 0, step);
        for (size_t done = 0; done < step; done += SLICE)
            slices[(at + done) / SLICE] = slice_checksum(place, (at + done) / SLICE, stage + done);
        written = write_stage(fd, step, at);
    }
    if (fd >= 0)
        close(fd);
    if (!written || !enter(entry, place, slices))
        space_delete_file(place.file);
    free(slices);
}

static void stage_entry(struct entry *entry, size_t length)
{
    ASSERT(length > 0 && length <= PACKED_MAX);
    size_t space = size_in_memory(disk_space_for(length));
    /* Staged entries stay pinned, so they may take only a small share of memory. */
    if (staged_count == STAGED_MAX ||
        stage_used + space > size_at_most(STAGE_SIZE, file_size_max()) ||
        stage_used > (size_t)memory_pool()->granules * GRANULE / 16)
        demote_flush();
    ASSERT(stage_used % BLOCK == 0 && stage_used + space <= STAGE_SIZE);
    copy_to_stage(entry, 0, stage_used, length);
    memset(stage + stage_used + length, 0, space - length);
    ARRAY_APPEND(staged, staged_count) =
        (struct staged){.entry = store_retain(&proxy.store, entry), .at = stage_used};
    stage_used += space;
}

/* Is the entry staged, or does the disk have the same variant from a fetch at least as recent? */
static bool is_already_there(const struct entry *entry)
{
    struct found_entries found;
    bool there = false;
    store_lookup(&disk_tier.index, entry_key(entry),
                 segment_hash(disk_tier.index.segment, entry_key(entry)), &found);
    for (size_t i = 0; i < found.count; i++)
        there |= found.entries[i]->meta.requested_ns >= entry->meta.requested_ns &&
                 found.entries[i]->scope == entry->scope &&
                 bytes_equal(entry_variant(found.entries[i]), entry_variant(entry));
    store_release_found(&disk_tier.index, &found);
    for (size_t i = 0; i < staged_count; i++)
        there |= staged[i].entry == entry;
    return there;
}

static void demote(void *unused, struct entry *entry)
{
    ASSERT(store_has_pinned(&proxy.store, entry));
    const struct body *body = entry_body(memory_pool(), entry);
    uint64_t length = body->length;
    if (entry->state == ENTRY_FILLING || body->state != BODY_COMPLETE || !disk_wants(entry) ||
        disk_state(disk_tier.disk)->failure ||
        length > disk_object_max(disk_state(disk_tier.disk)->capacity) ||
        disk_space_for(length) > file_size_max() || is_already_there(entry))
        return;
    if (length > 0 && length <= PACKED_MAX && disk_space.can_punch) {
        stage_entry(entry, size_in_memory(length));
    } else {
        demote_flush();
        write_alone(entry, length);
    }
}

struct offer {
    uint64_t hash;
    bool found;
};

static void demote_if_offered(void *context, struct entry *entry)
{
    struct offer *offer = context;
    if (entry->rank.hash != offer->hash)
        return;
    offer->found = true;
    demote(NULL, entry);
}

void demote_offer(uint64_t memory_hash)
{
    const struct segment *memory = proxy.store.segment;
    struct offer offer = {.hash = memory_hash};
    store_visit_bucket(&proxy.store, (uint32_t)(index_bucket(memory, memory_hash) - memory->index),
                       demote_if_offered, &offer);
    /* An object that has been evicted may still be pinned by its worker's offer. If a purge removed
     * it instead, the purge's mark in the disk's index keeps the copy from being entered. */
    if (!offer.found)
        store_visit_retired(&proxy.store, memory_hash, demote, NULL);
}

void demote_all(void)
{
    for (uint32_t bucket = 0; bucket < proxy.store.segment->index_buckets; bucket++)
        store_visit_bucket(&proxy.store, bucket, demote, NULL);
}
