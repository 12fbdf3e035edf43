/* Computes where each region of a segment lies, and manages the segment's file and name. */
#include "shm/segment/segment.h"

#include "shm/base/sizes.h"
#include "shm/policy/tiers.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

static_assert(sizeof(off_t) == 8 && sizeof(time_t) == 8, "build with the Makefile's LANGUAGE");

enum {
    PAGE = 4096,
    /* Sets the limit on objects. An entry with a short key and head takes about this much, so the
     * pool usually fills first. */
    BYTES_PER_OBJECT = 320,
    BYTES_PER_HISTORY_BUCKET = 4096,
    /* A first guess, from which the shadow caches choose their sampling rate. */
    LIKELY_OBJECT_SIZE = 4096,
    BYTES_PER_INDEX_BUCKET = 1024,
    BYTES_PER_PIN_BUCKET = 32 * 1024,
    PIN_BUCKETS_MIN = 128,
    PIN_BUCKETS_MAX = 2048,
};

/* Where each region begins, and how much it holds. Only the cache size and the slot count decide
 * this, so every process computes the same. */
struct geometry {
    uint32_t pin_buckets, index_buckets, history_buckets, object_limit, nodes, granules;
    uint64_t slots_at, pins_at, shadows_at, index_at, history_at, nodes_at, edges_at, pool_at, end;
};

/* Returns `*end`, and advances it by `size` rounded up to whole pages. */
static uint64_t reserve_pages(uint64_t *end, uint64_t size)
{
    uint64_t start = *end;
    *end += (size + PAGE - 1) / PAGE * PAGE;
    return start;
}

static struct geometry plan(uint64_t cache_size, uint32_t slot_count)
{
    struct geometry plan = {
        .pin_buckets = PIN_BUCKETS_MIN,
        .index_buckets = (uint32_t)(cache_size / BYTES_PER_INDEX_BUCKET),
        .history_buckets = (uint32_t)(cache_size / BYTES_PER_HISTORY_BUCKET),
        .object_limit = (uint32_t)(cache_size / BYTES_PER_OBJECT),
    };
    while (plan.pin_buckets < PIN_BUCKETS_MAX &&
           plan.pin_buckets < cache_size / BYTES_PER_PIN_BUCKET)
        plan.pin_buckets *= 2;
    plan.nodes = stack_nodes_needed(plan.object_limit);

    uint64_t at = 0;
    reserve_pages(&at, sizeof(struct header));
    plan.slots_at = reserve_pages(&at, slot_count * sizeof(struct slot));
    plan.pins_at = reserve_pages(&at, sizeof(struct pin_bucket) * slot_count * plan.pin_buckets);
    plan.shadows_at = reserve_pages(&at, shadows_size());
    plan.end = at + cache_size;
    plan.index_at = reserve_pages(&at, plan.index_buckets * sizeof(struct index_bucket));
    plan.history_at = reserve_pages(&at, plan.history_buckets * sizeof(struct history_bucket));
    plan.nodes_at = reserve_pages(&at, plan.nodes * sizeof(struct stack_node));
    plan.edges_at = reserve_pages(&at, pool_edges_size(granules_for(cache_size)));
    plan.pool_at = at;
    plan.granules = (uint32_t)((plan.end - at) / GRANULE);
    return plan;
}

static void *region(void *base, uint64_t offset)
{
    return (char *)base + offset;
}

/* Fills in `segment` with pointers into the mapping at `base`. The caller has checked
 * `identity`. */
static void lay_out(struct segment *segment, int fd, void *base, const struct identity *identity)
{
    struct geometry at = plan(identity->cache_size, identity->slot_count);
    struct header *header = base;
    *segment = (struct segment){
        .fd = fd,
        .size = size_in_memory(at.end),
        .seed = identity->seed,
        .header = header,
        .slots = region(base, at.slots_at),
        .slot_count = identity->slot_count,
        .pins = region(base, at.pins_at),
        .pin_buckets = at.pin_buckets,
        .index = region(base, at.index_at),
        .index_buckets = at.index_buckets,
        .object_limit = at.object_limit,
        .ranking.state = &header->ranking,
        .ranking.history = {.buckets = region(base, at.history_at),
                            .bucket_count = at.history_buckets},
        .ranking.measures = &header->measures,
        .ranking.shadows = &segment->shadows,
    };
    shadows_attach(&segment->shadows, region(base, at.shadows_at), RANKING_MEMORY);
    segment->pool = (struct pool){
        .state = &header->pool,
        .edges = region(base, at.edges_at),
        .memory = region(base, at.pool_at),
        .granules = at.granules,
        .journal = &header->journal,
    };
    segment->ranking.stack = (struct stack){
        .state = &header->ranking.stack,
        .nodes = region(base, at.nodes_at),
        .node_limit = at.nodes,
        .items = segment->pool.memory,
        .item_stride = GRANULE,
        .item_limit = at.granules - granules_for(sizeof(struct entry)) + 1,
        .journal = &header->journal,
    };
}

static uint64_t identity_checksum(const struct identity *identity)
{
    return XXH3_64bits(identity, offsetof(struct identity, checksum));
}

uint64_t segment_size(uint64_t cache_size, uint32_t slot_count)
{
    return plan(cache_size, slot_count).end;
}

struct segment_limits segment_limits_for(uint64_t cache_size)
{
    struct geometry geometry = plan(cache_size, 1);
    return (struct segment_limits){.pool_bytes = (uint64_t)geometry.granules * GRANULE,
                                   .history_buckets = geometry.history_buckets};
}

void segment_restart_measures(const struct segment *segment)
{
    struct header *header = segment->header;
    memset(header->figures_room, 0, sizeof header->figures_room);
    memset(header->registries_room, 0, sizeof header->registries_room);
    shadows_format(&segment->ranking, (double)segment->pool.granules * GRANULE, LIKELY_OBJECT_SIZE);
}

/* `seed` is NULL for a random one. */
static int create(struct segment *segment, int fd, uint64_t cache_size, uint32_t slot_count,
                  const uint64_t *seed)
{
    uint64_t random[2];
    ASSERT(slot_count > 0 && slot_count <= SLOTS_MAX);
    if (getrandom(random, sizeof random, 0) < 0)
        return errno;
    struct identity identity = {
        .magic = LAYOUT_MAGIC,
        .version = STORE_VERSION,
        .slot_count = slot_count,
        .cache_size = cache_size,
        .seed = seed ? *seed : random[0],
        .instance = random[1],
    };
    identity.checksum = identity_checksum(&identity);

    /* Every page is allocated now: running out later would be a SIGBUS. */
    size_t size = size_in_memory(segment_size(cache_size, slot_count));
    int error = posix_fallocate(fd, 0, (off_t)size);
    if (error)
        return error;
    void *base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (base == MAP_FAILED)
        return errno;
    lay_out(segment, fd, base, &identity);
    segment_reset_parts(segment, (1U << PART_COUNT) - 1);
    sem_init(&segment->header->semaphore.posix, 1, 1);
    pool_format(&segment->pool);
    stack_format(&segment->ranking.stack);
    segment_restart_measures(segment);
    /* The identity is written last, so that segment_map() rejects a half-made segment. */
    atomic_thread_fence(memory_order_release);
    segment->header->identity = identity;
    return 0;
}

int segment_create(struct segment *segment, int fd, uint64_t cache_size, uint32_t slot_count)
{
    return create(segment, fd, cache_size, slot_count, NULL);
}

int segment_create_beside(struct segment *segment, int fd, uint64_t cache_size,
                          const struct segment *other)
{
    return create(segment, fd, cache_size, other->slot_count, &other->seed);
}

void segment_make_disk_index(struct segment *segment, const struct segment *memory,
                             uint64_t disk_size)
{
    segment->is_disk_index = true;
    segment->memory = memory;
    segment->ranking.tier = RANKING_DISK;
    shadows_attach(&segment->shadows, segment->shadows.state, RANKING_DISK);
    /* The sizes on a disk cannot be guessed, so the shadows sample everything until they fill. */
    shadows_format(&segment->ranking, (double)(disk_size - disk_log_slack(disk_size)),
                   (double)disk_size);
}

static const char *check_identity(const struct identity *identity, uint64_t file_size)
{
    if (identity->magic != LAYOUT_MAGIC)
        return "it does not begin like a cachectl segment";
    if (identity->version != STORE_VERSION)
        return "it has another layout version";
    if (identity->checksum != identity_checksum(identity) || identity->slot_count > SLOTS_MAX ||
        identity->cache_size < CACHE_SIZE_MIN || identity->cache_size > CACHE_SIZE_MAX)
        return "its header is damaged";
    if (file_size != segment_size(identity->cache_size, identity->slot_count))
        return "its length is not what its header says";
    return NULL;
}

const char *segment_map(struct segment *segment, int fd, enum segment_access access)
{
    struct stat status;
    struct identity identity = {0};
    if (fstat(fd, &status) < 0 || pread(fd, &identity, sizeof identity, 0) < 0)
        return strerror(errno);
    size_t size = (size_t)status.st_size;
    const char *fault = check_identity(&identity, size);
    if (fault)
        return fault;
    void *base = mmap(NULL, size, access == SEGMENT_WATCH ? PROT_READ : PROT_READ | PROT_WRITE,
                      access == SEGMENT_COPY ? MAP_PRIVATE | MAP_NORESERVE : MAP_SHARED, fd, 0);
    if (base == MAP_FAILED)
        return strerror(errno);
    lay_out(segment, fd, base, &identity);
    return NULL;
}

void segment_unmap(struct segment *segment)
{
    munmap(segment->header, segment->size);
    segment->header = NULL;
}

uint64_t segment_hash(const struct segment *segment, struct bytes key)
{
    return XXH3_64bits_withSeed(key.data, key.length, segment->seed);
}

bool instance_name_is_valid(const char *name)
{
    size_t length =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.");
    return length > 0 && length <= INSTANCE_NAME_MAX && name[length] == '\0';
}

void instance_path(char path[static INSTANCE_PATH_SIZE], const char *name, const char *suffix)
{
    snprintf(path, INSTANCE_PATH_SIZE, SHM_FOLDER "/cachectl.%.72s%.12s", name, suffix);
}

void disk_index_name(char name[static INSTANCE_PATH_SIZE], const char *instance)
{
    snprintf(name, INSTANCE_PATH_SIZE, "%s:disk", instance);
}

void digests_name(char name[static INSTANCE_PATH_SIZE], const char *instance)
{
    snprintf(name, INSTANCE_PATH_SIZE, "%s:digests", instance);
}

/* Opens the link that segment_restore_name() made at `path`, but only if the link still leads to
 * the deleted file of that name: its pid or descriptor may have been reused. */
static int open_restored(const char *path, int flags)
{
    char proc[INSTANCE_PATH_SIZE] = "";
    char own[32];
    char name[2 * INSTANCE_PATH_SIZE] = "";
    int fd =
        readlink(path, proc, sizeof proc - 1) > 0 && strncmp(proc, "/proc/", strlen("/proc/")) == 0
            ? open(proc, O_PATH | O_CLOEXEC)
            : -1;
    snprintf(own, sizeof own, "/proc/self/fd/%d", fd);
    bool is_same_file = fd >= 0 && readlink(own, name, sizeof name - 1) > 0 &&
                        strncmp(name, path, strlen(path)) == 0 &&
                        strcmp(name + strlen(path), " (deleted)") == 0;
    int error = fd < 0 && errno == EACCES ? EACCES : ENOENT;
    int opened = is_same_file ? open(own, (flags & O_ACCMODE) | O_CLOEXEC) : -1;
    error = is_same_file ? errno : error;
    if (fd >= 0)
        close(fd);
    errno = error;
    return opened;
}

int segment_open(const char *name, int flags)
{
    char path[INSTANCE_PATH_SIZE];
    instance_path(path, name, "");
    int fd = shm_open(path + strlen(SHM_FOLDER), flags | O_NONBLOCK, S_IRUSR | S_IWUSR);
    if (fd >= 0 || errno != ELOOP || (fd = open_restored(path, flags)) >= 0 || errno != ENOENT)
        return fd;
    if (!(flags & O_CREAT) || unlink(path) < 0)
        return -1;
    return shm_open(path + strlen(SHM_FOLDER), flags | O_NONBLOCK, S_IRUSR | S_IWUSR);
}

/* Linux cannot link a file again once its last name has gone, so the name becomes a symbolic link
 * to this process's descriptor. */
bool segment_restore_name(int fd, const char *name)
{
    char path[INSTANCE_PATH_SIZE];
    char target[INSTANCE_PATH_SIZE];
    instance_path(path, name, "");
    snprintf(target, sizeof target, "/proc/%d/fd/%d", getpid(), fd);
    return symlink(target, path) == 0;
}

bool segment_has_name(int fd, const char *name)
{
    char path[INSTANCE_PATH_SIZE];
    struct stat named;
    struct stat own;
    instance_path(path, name, "");
    return stat(path, &named) == 0 && fstat(fd, &own) == 0 && named.st_ino == own.st_ino &&
           named.st_dev == own.st_dev;
}

int segment_unlink(const char *name)
{
    char path[INSTANCE_PATH_SIZE];
    instance_path(path, name, "");
    return shm_unlink(path + strlen(SHM_FOLDER));
}

bool segment_own(int fd)
{
    struct flock lock = {.l_type = F_WRLCK};
    return fcntl(fd, F_OFD_SETLK, &lock) == 0;
}

bool segment_is_owned(int fd)
{
    struct flock lock = {.l_type = F_RDLCK};
    return fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}
