#include "server/registry/base/record_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "server/http/buffer.h"
#include "server/io/loop.h"
#include "server/io/memory.h"
#include "server/io/offload.h"
#include "server/io/report.h"
#include "shm/base/clock.h"
#include "shm/base/sizes.h"
#include "shm/segment/segment.h"

#define FILE_NAME "cachectl.digests"

enum {
    FORMAT = 1,
    /* The ring takes this fraction of the tier that it lies beside, within these numbers. */
    SHARE_OF_TIER = 32,
    ENTRIES_MIN = 128 * 1024,
    ENTRIES_MAX = 1024 * 1024,
    ENTRIES_PER_READ = 1024,
    BATCHES_MAX = 1024, /* while this many wait for a slow disk, records are not kept */
};

/* The first entry is the header, whose key is the seed. */
struct file_entry {
    struct lasting_record record; /* with its time since 1970 */
    uint64_t checksum;
};

struct batch {
    struct offload_job job;
    struct buffer entries;
    int error;
};

static int file = -1;
static uint64_t capacity;          /* of the ring, in entries */
static _Atomic uint64_t *appended; /* shared by all workers; modulo `capacity`, the next place */
static struct buffer unwritten;
static struct offload writing = {.threads_wanted = 1};

static uint64_t checksum_of(const struct lasting_record *record)
{
    return XXH3_64bits_withSeed(record, sizeof *record, FORMAT);
}

static off_t offset_of(uint64_t place)
{
    return (off_t)((1 + place) * sizeof(struct file_entry));
}

/* Others may be able to write in the folder, so the file must be one that we have made. */
static int open_file(const struct config *config)
{
    char name[INSTANCE_PATH_SIZE];
    struct buffer path = {0};
    struct stat status;
    int fd;
    if (config_has_disk(config)) {
        buffer_printf(&path, "%s/" FILE_NAME, config->cache.disk);
        fd = open(buffer_text(&path), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
        buffer_free(&path);
    } else {
        digests_name(name, config->server.name);
        fd = segment_open(name, O_RDWR | O_CREAT);
    }
    if (fd < 0 || (fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_nlink == 1 &&
                   status.st_uid == geteuid()))
        return fd;
    close(fd);
    errno = EPERM;
    return -1;
}

/* A file without a sound header is begun anew. */
static bool read_seed(int fd, uint64_t *seed)
{
    struct file_entry header;
    if (pread(fd, &header, sizeof header, 0) != sizeof header ||
        header.checksum != checksum_of(&header.record)) {
        header = (struct file_entry){0};
        if (getrandom(&header.record.key, sizeof header.record.key, 0) < 0)
            return false;
        header.checksum = checksum_of(&header.record);
        if (ftruncate(fd, 0) < 0 || pwrite(fd, &header, sizeof header, 0) < 0)
            return false;
    }
    *seed = header.record.key;
    return true;
}

/* Returns the place after the newest entry. One from the future is dropped, since the clock has
 * then been set back, and its age is unknown. */
static uint64_t read_entries(int fd, void (*restore)(const struct lasting_record *record))
{
    struct file_entry entries[ENTRIES_PER_READ];
    int64_t shift_ns = epoch_shift_ms() * 1000000;
    int64_t now_ns = clock_ns() + shift_ns;
    int64_t newest_ns = 0;
    uint64_t next = 0;
    ssize_t length;
    for (uint64_t place = 0;
         place < ENTRIES_MAX && (length = pread(fd, entries, sizeof entries, offset_of(place))) > 0;
         place += ENTRIES_PER_READ) {
        for (size_t i = 0; i < (size_t)length / sizeof *entries; i++) {
            struct lasting_record record = entries[i].record;
            if (entries[i].checksum != checksum_of(&record) || record.written_ns < 0 ||
                record.written_ns > now_ns)
                continue;
            if (record.written_ns >= newest_ns) {
                newest_ns = record.written_ns;
                next = place + i + 1;
            }
            record.written_ns -= shift_ns;
            restore(&record);
        }
    }
    return next;
}

int record_file_open(const struct config *config, uint64_t *seed,
                     void (*restore)(const struct lasting_record *record))
{
    uint64_t tier_size = config_has_disk(config) ? config->cache.disk_size : config->cache.size;
    capacity = size_at_most(ENTRIES_MAX, tier_size / SHARE_OF_TIER / sizeof(struct file_entry));
    capacity = capacity < ENTRIES_MIN ? ENTRIES_MIN : capacity;
    void *memory =
        mmap(NULL, sizeof *appended, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int fd = memory == MAP_FAILED ? -1 : open_file(config);
    if (fd < 0)
        return -1;
    if (!read_seed(fd, seed)) {
        close(fd);
        return -1;
    }
    appended = memory;
    *appended = read_entries(fd, restore);
    return file = fd;
}

static void write_batch(struct offload_job *job)
{
    struct batch *batch = CONTAINER_OF(job, struct batch, job);
    struct span rest = buffer_span(&batch->entries);
    uint64_t place = atomic_fetch_add(appended, rest.length / sizeof(struct file_entry)) % capacity;
    for (; rest.length > 0; place = 0) {
        struct span run = span_at_most(rest, (capacity - place) * sizeof(struct file_entry));
        if (pwrite(file, run.data, run.length, offset_of(place)) < 0)
            batch->error = errno;
        rest = span_after(rest, run.length);
    }
}

static void end_batch(struct offload_job *job)
{
    static bool has_reported;
    struct batch *batch = CONTAINER_OF(job, struct batch, job);
    if (batch->error && !has_reported)
        report("cannot save the registries' digests: %s; a restart will forget them",
               strerror(batch->error));
    has_reported |= batch->error != 0;
    buffer_free(&batch->entries);
    free(batch);
}

static void start_batch(struct task *task)
{
    struct batch *batch = must_allocate(sizeof *batch);
    *batch = (struct batch){.job = {.work = write_batch, .done = end_batch}, .entries = unwritten};
    unwritten = (struct buffer){0};
    if (writing.under_way >= BATCHES_MAX || !offload_start(&writing, &batch->job))
        end_batch(&batch->job);
}

void record_file_append(const struct lasting_record *record)
{
    static struct task flushing = {.run = start_batch};
    static int64_t shift_ns;
    if (file < 0)
        return;
    if (unwritten.length == 0)
        shift_ns = epoch_shift_ms() * 1000000;
    struct file_entry entry = {.record = *record};
    const void *bytes = &entry;
    entry.record.written_ns += shift_ns;
    entry.checksum = checksum_of(&entry.record);
    buffer_add(&unwritten, (struct span){bytes, sizeof entry});
    task_defer(&flushing);
}
