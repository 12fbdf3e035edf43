/* A small table of files with verified slices. A file replaces any other in its bucket. */
#include "server/disk/verified.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "server/io/loop.h"
#include "server/io/memory.h"
#include "shm/base/assertion.h"

enum {
    FILES = 64,
    SIZE_MIN = 8 * SLICE, /* the slices of smaller files are not recorded */
    /* A file's record expires after this time, because a page that was evicted and then read back
     * by another process looks as if it had stayed. */
    TRUST_MS = 60 * 1000,
    /* A file must be older than this. Within one step of a file system's clock, a second write
     * would leave the same stamp. */
    CLOCK_STEP_SECONDS = 2,
    PAGES_MAX = VERIFIED_RUN_MAX / 4096,
};

static struct verified_file {
    uint64_t file;
    uint64_t length; /* of the body when `slices` was allocated */
    uint64_t stamp;
    int64_t until_ms;
    bool *slices;
} files[FILES];

/* Returns the file's record, or NULL if it has none that is still valid. */
static struct verified_file *find(struct place place)
{
    struct verified_file *record = &files[file_bucket(place.file, FILES)];
    bool is_same = record->file == place.file && record->length == place.length;
    return is_same && loop_now_ms() < record->until_ms ? record : NULL;
}

static uint64_t stamp_of(const struct stat *status)
{
    uint64_t changed_ns =
        (uint64_t)status->st_ctim.tv_sec * 1000000000 + (uint64_t)status->st_ctim.tv_nsec;
    return changed_ns ^ status->st_ino;
}

uint64_t file_stamp(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 ? stamp_of(&status) : 0;
}

void verified_record(int fd, struct place place, uint64_t slice)
{
    struct stat status;
    /* Packs are left out, since a hole punched in one would blank spliced bytes that the kernel has
     * yet to send. */
    if (file_is_pack(place.file) || place.length < SIZE_MIN || place.length == LENGTH_UNKNOWN ||
        fstat(fd, &status) < 0 || time(NULL) - status.st_ctim.tv_sec <= CLOCK_STEP_SECONDS)
        return;
    struct verified_file *record = &files[file_bucket(place.file, FILES)];
    if (!find(place) || record->stamp != stamp_of(&status)) {
        free(record->slices);
        *record = (struct verified_file){
            .file = place.file,
            .length = place.length,
            .stamp = stamp_of(&status),
            .until_ms = loop_now_ms() + TRUST_MS,
            .slices = must_allocate((size_t)slices_in(place.length) * sizeof(bool))};
    }
    ASSERT(slice < slices_in(record->length));
    record->slices[slice] = true;
}

bool verified_has(struct place place, uint64_t slice)
{
    const struct verified_file *record = find(place);
    return record && slice < slices_in(place.length) && record->slices[slice];
}

/* Is all of `range` in the page cache? The mapping is never touched, so a file that has been
 * truncated raises no SIGBUS. */
static bool is_resident(int fd, struct range range)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    uint64_t start = range.start / page * page;
    size_t length = (size_t)(range.end - start), count = (length + page - 1) / page;
    unsigned char states[PAGES_MAX];
    ASSERT(range.start < range.end && count <= PAGES_MAX);
    void *mapping = mmap(NULL, length, PROT_NONE, MAP_SHARED, fd, (off_t)start);
    if (mapping == MAP_FAILED)
        return false;
    bool resident = mincore(mapping, length, states) == 0;
    munmap(mapping, length);
    for (size_t i = 0; resident && i < count; i++)
        resident = states[i] & 1;
    return resident;
}

bool verified_still_holds(int fd, uint64_t stamp, struct place place, struct range range)
{
    const struct verified_file *record = find(place);
    if (record && record->stamp == stamp && is_resident(fd, range))
        return true;
    verified_forget(place.file);
    return false;
}

void verified_forget(uint64_t file)
{
    struct verified_file *record = &files[file_bucket(file, FILES)];
    if (record->file == file)
        record->file = 0;
}
