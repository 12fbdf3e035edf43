/*
 * Keeps the totals of the space in use, and gives space back. An object leaves in two steps: its
 * removal is logged as soon as its entry is retired, and its place on the disk is freed once no
 * process has the entry pinned.
 */
#include "server/disk/space.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/disk/index.h"
#include "server/disk/policy.h"
#include "server/disk/ranks.h"
#include "server/io/report.h"
#include "shm/base/clock.h"
#include "shm/store/evict.h"
#include "shm/store/purge.h"
#include "shm/text/units.h"

struct disk_space disk_space;

bool space_check_write(int error)
{
    if (error)
        disk_record_failure(disk_tier.disk, error);
    return error == 0;
}

void space_log_removal(uint64_t hash, struct place place)
{
    struct inbox *inbox = disk_tier.disk->inbox;
    inbox->syncs_needed[hash % INBOX_BUCKETS] = inbox->syncs + 1;
    disk_log_remove(&disk_space.log, place);
}

/* Updates the total that workers and the console read. */
static void publish_use(void)
{
    disk_state(disk_tier.disk)->used =
        disk_space.body_bytes + disk_space.growing_bytes + disk_space.log.length + ranks_space();
}

/* Measures what an object takes. An incomplete body's file may hold more than the map knows of:
 * damaged slices, or those that were written just before a crash. */
static struct charge measure(const struct entry *entry, struct slice_map *map)
{
    uint64_t slices = 0;
    uint64_t bytes = 0;
    FOR_EACH_SLICE (slice, map, 0, slice_map_count(map)) {
        if (slice_map_get(map, slice) & (SLICE_PRESENT | SLICE_WRITING)) {
            slices++;
            bytes += slice_length(map->place, slice);
        }
    }
    if (file_is_pack(map->place.file)) {
        bytes = map->place.length;
    } else if (bytes < map->place.length) {
        char name[FILE_NAME_SIZE];
        struct stat status;
        file_name(name, map->place.file);
        if (fstatat(disk_tier.disk->folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
            (uint64_t)status.st_blocks * S_BLKSIZE > bytes)
            bytes = (uint64_t)status.st_blocks * S_BLKSIZE;
    }
    return (struct charge){.blocks = (uint32_t)(disk_space_for(bytes) / BLOCK),
                           .log_bytes =
                               (uint32_t)disk_log_size_of(entry, map->place.length, slices)};
}

static void replace_charge(struct charge old, struct charge new)
{
    disk_space.body_bytes += (uint64_t) new.blocks *BLOCK - (uint64_t)old.blocks *BLOCK;
    disk_space.log_bytes += (uint64_t) new.log_bytes - old.log_bytes;
    publish_use();
}

/* Charges a counted object for what it takes now. */
static void update_charge(struct entry *entry, struct slice_map *map)
{
    /* Clear the flag before measuring, so that growth meanwhile is measured next time. */
    *map->flags &= ~(uint32_t)SLICE_MAP_GROWN;
    struct charge charge = measure(entry, map);
    replace_charge(slice_map_charge(map), charge);
    slice_map_set_charge(map, charge);
}

void space_count(struct entry *entry)
{
    struct slice_map map = slice_map_open(&disk_tier.disk->index, entry);
    *map.flags |= SLICE_MAP_COUNTED;
    ++*u64_map_at(&disk_space.files, map.place.file);
    slice_map_set_charge(&map, (struct charge){0});
    update_charge(entry, &map);
}

void space_record(void *unused, struct entry *entry)
{
    ASSERT(store_has_pinned(&disk_tier.index, entry));
    if (entry->state != ENTRY_RANKED)
        return;
    struct slice_map map = slice_map_open(&disk_tier.disk->index, entry);
    uint32_t flags = *map.flags;
    /* The object was renewed just as it was evicted, and the log already has its removal. */
    if (flags & SLICE_MAP_REMOVED) {
        purge_entry(&disk_tier.index, entry);
        return;
    }
    /* Clear the flag before reading the entry, so that a change meanwhile is logged next time. */
    if (flags & SLICE_MAP_CHANGED)
        *map.flags &= ~(uint32_t)SLICE_MAP_CHANGED;
    if (!(flags & SLICE_MAP_COUNTED))
        space_count(entry);
    else if (flags & (SLICE_MAP_CHANGED | SLICE_MAP_GROWN))
        update_charge(entry, &map);
    if (flags & SLICE_MAP_CHANGED || !(flags & SLICE_MAP_COUNTED))
        disk_log_add(&disk_space.log, entry);
    if (flags & (SLICE_MAP_CHANGED | SLICE_MAP_GROWN) || rank_is_provisional(&entry->rank))
        policy_update(entry);
}

/* Moves the first retired entry to the end of the list, and returns it. Only the disk writer frees
 * entries of the index, so it needs no pin on a retired one. */
static struct entry *next_retired(void)
{
    store_lock(&disk_tier.index);
    struct entry *entry = evict_next_retired_locked(&disk_tier.disk->index);
    store_unlock(&disk_tier.index);
    return entry;
}

/* A renewed entry and the one that it replaced share a slice map, which must count only once. */
static void count_once(void *context, struct entry *entry)
{
    struct u64_map *seen = context;
    const struct segment *index = &disk_tier.disk->index;
    if (slice_map_exists(index, entry) && *slice_map_open(index, entry).flags & SLICE_MAP_COUNTED &&
        (*u64_map_at(seen, entry->body))++ == 0)
        space_count(entry);
}

void space_count_again(void)
{
    const struct segment *index = &disk_tier.disk->index;
    ASSERT(disk_space.body_bytes == 0 && disk_space.files.count == 0);
    struct u64_map seen = {0};
    disk_index_visit_all(count_once, &seen);
    for (uint32_t left = index->header->holdings.retired.count; left > 0; left--)
        count_once(&seen, next_retired());
    u64_map_free(&seen);
}

void space_delete_file(uint64_t file)
{
    char name[FILE_NAME_SIZE];
    file_name(name, file);
    unlinkat(disk_tier.disk->folder, name, 0);
    if (u64_map_get(&disk_space.unpunched, file)) {
        disk_space.body_bytes -= u64_map_get(&disk_space.unpunched, file);
        *u64_map_at(&disk_space.unpunched, file) = 0;
    }
}

static bool punch(int fd, uint64_t offset, uint64_t length)
{
    return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
                     (off_t)length) == 0;
}

bool space_can_punch(void)
{
    return punch(disk_space.log.fd, disk_space_for(disk_space.log.length), BLOCK);
}

static void count_unpunched(uint64_t file, uint64_t bytes)
{
    *u64_map_at(&disk_space.unpunched, file) += bytes;
    disk_space.body_bytes += bytes;
}

void space_punch_out(struct place place)
{
    static const char zeros[BLOCK];
    char name[FILE_NAME_SIZE];
    file_name(name, place.file);
    int fd = openat(disk_tier.disk->folder, name, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return;
    if (!punch(fd, slice_offset(place, 0), disk_space_for(place.length))) {
        count_unpunched(place.file, disk_space_for(place.length));
        disk_space.can_punch = false;
        /* Spoil the body, so that it stays removed even if the log's record of that is lost. */
        space_check_write(pwrite(fd, zeros, BLOCK, (off_t)slice_offset(place, 0)) < 0 ? errno : 0);
    }
    close(fd);
}

/* Takes a counted object out of the totals, and frees its place on the disk. */
static void free_place(struct place place, struct charge charge)
{
    uint64_t *objects = u64_map_at(&disk_space.files, place.file);
    replace_charge(charge, (struct charge){0});
    if (--*objects == 0 && place.file != disk_space.open_pack)
        space_delete_file(place.file);
    else
        space_punch_out(place);
}

/* Has a renewed entry with the same slice map replaced `entry` in the index? */
static bool has_successor(const struct entry *entry)
{
    struct found_entries found;
    bool shared = false;
    store_lookup(&disk_tier.index, entry_key(entry), entry->rank.hash, &found);
    for (size_t i = 0; i < found.count; i++)
        shared |= found.entries[i]->body == entry->body;
    store_release_found(&disk_tier.index, &found);
    return shared;
}

/* Charges a retired entry that is still pinned, since its download may go on. Returns the bytes
 * that the pin keeps from being freed. */
static uint64_t charge_pinned(struct entry *entry, struct slice_map *map)
{
    if (*map->flags & SLICE_MAP_GROWN && *map->flags & SLICE_MAP_COUNTED)
        update_charge(entry, map);
    else if (*map->flags & SLICE_MAP_GROWN)
        space_count(entry);
    return *map->flags & SLICE_MAP_REMOVED ? (uint64_t)slice_map_charge(map).blocks * BLOCK : 0;
}

/* Logs the removal of a retired entry, and frees the entry and its place unless it is pinned.
 * Returns the bytes of disk that a pin keeps from being freed. */
static uint64_t release(struct entry *entry)
{
    ASSERT(entry->state == ENTRY_RETIRED);
    const struct segment *index = &disk_tier.disk->index;
    const struct body *body = entry_body(&index->pool, entry);
    struct slice_map map =
        slice_map_exists(index, entry) ? slice_map_open(index, entry) : (struct slice_map){0};
    if (map.flags && !(*map.flags & SLICE_MAP_REMOVED) && !has_successor(entry)) {
        *map.flags |= SLICE_MAP_REMOVED;
        space_log_removal(entry->rank.hash, map.place);
    }
    struct charge charge = map.flags ? slice_map_charge(&map) : (struct charge){0};
    store_lock(&disk_tier.index);
    bool last = map.flags && body->entries == 1;
    bool counted = last && *map.flags & SLICE_MAP_COUNTED;
    bool freed = evict_free_locked(index, entry);
    store_unlock(&disk_tier.index);
    if (freed && counted)
        free_place(map.place, charge);
    else if (freed && last && !file_is_pack(map.place.file))
        space_delete_file(map.place.file);
    return !freed && map.flags ? charge_pinned(entry, &map) : 0;
}

/* Returns the bytes taken by downloads of unknown length, which are neither counted nor logged
 * yet. Adds the ids of their files to `files`, unless that is NULL. */
static uint64_t measure_growing(struct u64_map *files)
{
    const struct segment *index = &disk_tier.disk->index;
    uint64_t bytes = 0;
    if (index->header->holdings.filling.count == 0)
        return 0;
    store_lock(&disk_tier.index);
    for (entry_id id = index->header->holdings.filling.first; id;
         id = entry_at(&index->pool, id)->next) {
        const struct entry *entry = entry_at(&index->pool, id);
        if (!slice_map_exists(index, entry) ||
            entry_body(&index->pool, entry)->length != LENGTH_UNKNOWN)
            continue;
        struct slice_map map = slice_map_open(index, entry);
        bytes += slice_map_count(&map) * SLICE;
        if (files)
            *u64_map_at(files, map.place.file) = true;
    }
    store_unlock(&disk_tier.index);
    return bytes;
}

void space_release_retired(void)
{
    const struct segment *index = &disk_tier.disk->index;
    const struct entry_list *retired = &index->header->holdings.retired;
    uint64_t held = disk_space.growing_bytes = measure_growing(NULL);
    for (uint32_t left = retired->count; left > 0; left--)
        held += release(next_retired());
    disk_state(disk_tier.disk)->held = held;
    publish_use();
}

static bool is_index_full(void)
{
    const struct segment *index = &disk_tier.disk->index;
    return index->pool.state->free_granules < index->pool.granules / DISK_INDEX_SPARE ||
           stack_count(&index->ranking.stack) >
               index->object_limit - index->object_limit / DISK_INDEX_SPARE;
}

/* Call when the index is full. */
static void report_unused_room(uint64_t taken, uint64_t capacity)
{
    enum {
        REPORT_GAP_MS = 60 * 60 * 1000
    };
    static int64_t quiet_until_ms;
    if (taken >= capacity / 4 * 3 || clock_ms() < quiet_until_ms)
        return;
    quiet_until_ms = clock_ms() + REPORT_GAP_MS;
    report("the disk's index is full, so objects are removed with only %s of %s in use; raise "
           "[cache] disk_index",
           format_size(taken).text, format_size(disk_state(disk_tier.disk)->capacity).text);
}

bool space_make_room(uint64_t more_bytes)
{
    const struct entry_list *retired = &disk_tier.disk->index.header->holdings.retired;
    uint64_t capacity = disk_state(disk_tier.disk)->capacity;
    capacity -= disk_log_slack(capacity);
    /* An evicted object that is pinned frees nothing yet. The loop stops at the first such object,
     * or it might empty the whole stack without making room. */
    for (uint32_t held = retired->count; retired->count <= held;) {
        uint64_t taken = disk_room_for(
            disk_space.body_bytes + disk_space.growing_bytes + ranks_space(), disk_space.log_bytes);
        bool is_disk_full = taken + more_bytes > capacity;
        if (!is_disk_full && !is_index_full())
            return true;
        if (!is_disk_full)
            report_unused_room(taken, capacity);
        if (!policy_evict(is_disk_full ? capacity : taken))
            return false;
        space_release_retired();
    }
    return false;
}

/* Adds the entry's space to its pack's total in the u64_map `context`. */
static void add_to_pack(void *context, struct entry *entry)
{
    struct place place = slice_map_open(&disk_tier.disk->index, entry).place;
    if (file_is_pack(place.file))
        *u64_map_at(context, place.file) += disk_space_for(place.length);
}

void space_measure_packs(void)
{
    struct u64_map in_use = {0};
    if (!disk_space.can_punch)
        disk_index_visit_all(add_to_pack, &in_use);
    for (size_t i = 0; i < in_use.size; i++) {
        const struct u64_map_row *row = &in_use.rows[i];
        char name[FILE_NAME_SIZE];
        struct stat status;
        uint64_t counted = row->value + u64_map_get(&disk_space.unpunched, row->key);
        file_name(name, row->key);
        if (row->key && fstatat(disk_tier.disk->folder, name, &status, 0) == 0 &&
            (uint64_t)status.st_size > counted)
            count_unpunched(row->key, (uint64_t)status.st_size - counted);
    }
    u64_map_free(&in_use);
}

void space_delete_strays(void)
{
    DIR *listing = fdopendir(openat(disk_tier.disk->folder, ".", O_RDONLY | O_CLOEXEC));
    struct buffer strays = {0};
    for (const struct dirent *file; listing && (file = readdir(listing));) {
        uint64_t id = file_id_of(file->d_name);
        const void *bytes = &id;
        if (id && !u64_map_get(&disk_space.files, id))
            buffer_add(&strays, (struct span){bytes, sizeof id});
    }
    if (listing)
        closedir(listing);
    /* A worker enters an object in the index before it creates the file. So looking at the index
     * after the folder finds the object of every new file that was listed. */
    struct u64_map growing = {0};
    measure_growing(&growing);
    disk_index_visit_all(space_record, NULL);
    for (size_t at = 0; at < strays.length; at += sizeof(uint64_t)) {
        uint64_t id;
        memcpy(&id, strays.data + at, sizeof id);
        if (!u64_map_get(&disk_space.files, id) && !u64_map_get(&growing, id))
            space_delete_file(id);
    }
    u64_map_free(&growing);
    buffer_free(&strays);
}
