/* Writes to the store's files, and remembers where a write has met a limit on their size. */
#include "server/disk/file_limit.h"

#include <errno.h>
#include <stdatomic.h>
#include <unistd.h>

#include "server/io/report.h"
#include "shm/base/clock.h"
#include "shm/text/units.h"

enum {
    REMEMBERED_MS = 60 * 1000
};

static _Atomic uint64_t limit;
static _Atomic int64_t known_until_ms;

uint64_t file_size_max(void)
{
    return known_until_ms && clock_ms() < known_until_ms ? limit : UINT64_MAX;
}

/* A write that begins beyond the limit shows only that the limit is no higher. */
static void record_limit(uint64_t offset)
{
    if (offset >= file_size_max())
        return;
    bool is_news = atomic_exchange(&limit, offset) != offset || !known_until_ms;
    known_until_ms = clock_ms() + REMEMBERED_MS;
    if (is_news)
        report("a file of the disk store cannot grow beyond %s, so larger objects are not kept "
               "there; raise the limit on file size, or use another file system",
               format_size(offset).text);
}

/* A short write does not say why it is short. The next one does. */
int file_write(int fd, const char *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t written = pwrite(fd, data + done, length - done, (off_t)(offset + done));
        int error = written > 0 ? 0 : written < 0 ? errno : ENOSPC;
        if (error == EFBIG)
            record_limit(offset + done);
        if (error)
            return error;
        done += (size_t)written;
    }
    return 0;
}
