/* The file is a header, and then a row for each object from the bottom of the stack up. */
#include "server/disk/ranks.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/disk/index.h"
#include "server/disk/policy.h"
#include "server/disk/u64_map.h"

#define NEW_RANKS_NAME RANKS_NAME ".new"

enum {
    VERSION = 1,
    BATCH = 256,           /* rows that are copied while the semaphore is held */
    HITS_RESTORED_MAX = 3, /* for an object that has no row */
    FILE_MAX = 1 << 30,
};

struct ranks_header {
    uint64_t checksum; /* covers the rest of the file */
    uint32_t version, policy, optimise, tuned_distance;
    float size_weight, typical_log_size;
};

struct row {
    uint64_t place;    /* see place_key() */
    uint64_t priority; /* above the ranking's clock; it rises from each row to the next */
    uint32_t hits;
    uint16_t cost;
    uint8_t uses, climbing;
};

static_assert(sizeof(struct ranks_header) == 32 && sizeof(struct row) == 24, "raise VERSION");

static uint64_t file_space = UINT64_MAX; /* until it has been measured */
/* While the log is being loaded: the file, and the offset of each row in it by place. */
static struct buffer loaded;
static struct u64_map row_offsets;

static uint64_t checksum_of(const struct buffer *file)
{
    return XXH3_64bits_withSeed(file->data + sizeof(uint64_t), file->length - sizeof(uint64_t),
                                disk_tier.disk->salt);
}

static void add_bytes(struct buffer *out, const void *data, size_t length)
{
    buffer_add(out, (struct span){data, length});
}

/* Appends the rows of `count` objects from position `from` on. `*priority` is that of the last
 * row. */
static void add_rows(struct buffer *out, uint32_t from, uint32_t count, uint64_t *priority)
{
    const struct segment *index = &disk_tier.disk->index;
    entry_id ids[BATCH];
    buffer_grow(out, count * sizeof(struct row));
    store_lock(&disk_tier.index);
    uint64_t clock = index->ranking.state->clock;
    for (count = stack_read(&index->ranking.stack, from, ids, count); count > 0; count--) {
        const struct entry *entry = entry_at(&index->pool, ids[count - 1]);
        const struct rank *rank = &entry->rank;
        if (rank_is_provisional(rank))
            continue;
        *priority = rank->priority > clock + *priority ? rank->priority - clock : *priority + 1;
        struct row row = {.place = place_key(slice_map_open(index, entry).place),
                          .priority = *priority,
                          .hits = rank->hits,
                          .cost = rank->cost,
                          .uses = rank->uses,
                          .climbing = rank->climbing};
        add_bytes(out, &row, sizeof row);
    }
    store_unlock(&disk_tier.index);
}

static bool replace_file(const struct buffer *file)
{
    int folder = disk_tier.disk->folder;
    int fd =
        openat(folder, NEW_RANKS_NAME, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return false;
    bool is_replaced = write(fd, file->data, file->length) == (ssize_t)file->length &&
                       fdatasync(fd) == 0 &&
                       renameat(folder, NEW_RANKS_NAME, folder, RANKS_NAME) == 0;
    if (is_replaced)
        file_space = disk_space_for(file->length);
    else
        unlinkat(folder, NEW_RANKS_NAME, 0);
    close(fd);
    return is_replaced;
}

void ranks_save(void)
{
    static uint32_t saved_age;
    const struct ranking_state *state = disk_tier.disk->index.ranking.state;
    if (state->age == saved_age || disk_state(disk_tier.disk)->failure)
        return;
    uint32_t age = state->age;
    struct ranks_header header = {.version = VERSION,
                                  .policy = state->tuning.policy,
                                  .optimise = state->tuning.optimise,
                                  .tuned_distance = state->tuned_distance,
                                  .size_weight = state->size_weight,
                                  .typical_log_size = state->typical_log_size};
    struct buffer file = {0};
    add_bytes(&file, &header, sizeof header);
    uint64_t priority = 0;
    for (uint32_t end = state->stack.count, count; end > 0; end -= count) {
        count = end < BATCH ? end : BATCH;
        add_rows(&file, end - count, count, &priority);
    }
    header.checksum = checksum_of(&file);
    memcpy(file.data, &header, sizeof header);
    if (replace_file(&file))
        saved_age = age;
    buffer_free(&file);
}

uint64_t ranks_space(void)
{
    struct stat status;
    if (file_space == UINT64_MAX)
        file_space = fstatat(disk_tier.disk->folder, RANKS_NAME, &status, AT_SYMLINK_NOFOLLOW) == 0
                         ? (uint64_t)status.st_blocks * S_BLKSIZE
                         : 0;
    return file_space;
}

/* Reads the file into `loaded`. Returns false if it is missing or damaged. */
static bool read_file(struct ranks_header *header)
{
    struct stat status;
    int fd = openat(disk_tier.disk->folder, RANKS_NAME, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return false;
    if (fstat(fd, &status) == 0 && status.st_size < FILE_MAX) {
        size_t size = (size_t)status.st_size;
        buffer_grow(&loaded, size);
        loaded.length = read(fd, loaded.data, size) == (ssize_t)size ? size : 0;
    }
    close(fd);
    if (loaded.length < sizeof *header)
        return false;
    memcpy(header, loaded.data, sizeof *header);
    return header->checksum == checksum_of(&loaded) && header->version == VERSION &&
           header->size_weight >= 0 && header->size_weight <= 1;
}

void ranks_begin_loading(void)
{
    struct ranks_header header;
    const struct ranking *ranking = &disk_tier.disk->index.ranking;
    if (!read_file(&header))
        return;
    for (size_t at = sizeof header; at + sizeof(struct row) <= loaded.length;
         at += sizeof(struct row)) {
        struct row row;
        memcpy(&row, loaded.data + at, sizeof row);
        *u64_map_at(&row_offsets, row.place) = at;
        /* Another policy's priorities are on another scale, so only their order is kept. */
        if (header.policy != ranking->state->tuning.policy)
            row.priority = at / sizeof row;
        memcpy(loaded.data + at, &row, sizeof row);
    }
    store_lock(&disk_tier.index);
    ranking->state->typical_log_size = header.typical_log_size;
    if (header.optimise == ranking->state->tuning.optimise) {
        ranking->state->tuned_distance = header.tuned_distance;
        ranking->state->size_weight = header.size_weight;
    }
    shadows_forget_requests(ranking);
    store_unlock(&disk_tier.index);
}

void ranks_end_loading(void)
{
    buffer_free(&loaded);
    u64_map_free(&row_offsets);
    /* The loaded objects have filled the shadows, but nobody has asked for them. */
    store_lock(&disk_tier.index);
    shadows_forget_requests(&disk_tier.disk->index.ranking);
    store_unlock(&disk_tier.index);
}

void ranks_restore(struct entry *entry, uint32_t logged_hits)
{
    const struct segment *index = &disk_tier.disk->index;
    struct slice_map map = slice_map_open(index, entry);
    size_t at = size_in_memory(u64_map_get(&row_offsets, place_key(map.place)));
    if (!at) {
        policy_update(entry);
        for (uint32_t hit = 0; hit < logged_hits && hit < HITS_RESTORED_MAX; hit++)
            store_promote(&disk_tier.index, entry);
        return;
    }
    struct row row;
    memcpy(&row, loaded.data + at, sizeof row);
    struct rank *rank = &entry->rank;
    store_lock(&disk_tier.index);
    if (entry->state == ENTRY_RANKED) {
        stack_remove(&index->ranking.stack, entry_id_of(&index->pool, entry));
        journal_save(index->pool.journal, rank, sizeof *rank);
        policy_set_size(rank, &map);
        rank->priority = row.priority;
        rank->hits = row.hits;
        rank->cost = row.cost ? row.cost : 1;
        rank->uses = row.uses ? row.uses : 1;
        rank->climbing = row.climbing;
        ranking_restore(&index->ranking, entry_id_of(&index->pool, entry));
    }
    store_unlock(&disk_tier.index);
}
