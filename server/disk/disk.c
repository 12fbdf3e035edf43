/* Opens the store's folder and makes its index, and holds what any process may do to the disk as a
 * whole. Functions that return `char *` return NULL for success, or else a message to free. */
#include "server/disk/disk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/io/memory.h"
#include "server/io/report.h"
#include "shm/base/clock.h"
#include "shm/text/units.h"

#define MARKER "cachectl.store"
#define MARKER_START "cachectl disk store, format "
#define DATA_FOLDER "cachectl.data"

enum {
    FORMAT = 2,
    LOCK_TRIES = 100,
    LOCK_PAUSE_US = 10 * 1000
};

__attribute__((format(printf, 1, 2))) static char *new_message(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return must_have(length < 0 ? NULL : text);
}

/* The children of a killed master hold the marker's lock until they have died too. */
static bool lock_with_retries(int fd)
{
    for (int tries = 0; tries < LOCK_TRIES; tries++, usleep(LOCK_PAUSE_US))
        if (flock(fd, LOCK_EX | LOCK_NB) == 0)
            return true;
    return false;
}

static char *write_marker(const struct disk *disk, const char *path)
{
    bool written =
        lseek(disk->marker, 0, SEEK_SET) == 0 &&
        dprintf(disk->marker, MARKER_START "%d\n%016" PRIx64 "\n", FORMAT, disk->salt) > 0 &&
        fsync(disk->marker) == 0;
    return written ? NULL : new_message("cannot write in %s: %s", path, strerror(errno));
}

static char *in_use_message(const char *path)
{
    return new_message(
        "the disk store in %s is in use by another instance; give each its own [cache] disk", path);
}

/* Sets `format` to 0 if the marker is empty, as that of a new store is. */
static char *parse_marker(int fd, const char *path, unsigned long *format, uint64_t *salt)
{
    char text[128] = "";
    *format = 0;
    if (read(fd, text, sizeof text - 1) == 0)
        return NULL;
    char *rest = text + strlen(MARKER_START);
    if (strncmp(text, MARKER_START, strlen(MARKER_START)) == 0)
        *format = strtoul(rest, &rest, 10);
    *salt = strtoull(rest, NULL, 16);
    if (*format == 0)
        return new_message("%s/" MARKER
                           " is damaged or is not ours; remove it to start an empty store there",
                           path);
    if (*format > FORMAT)
        return new_message(
            "the disk store in %s has format %lu, and this version reads only up to %d; "
            "upgrade, or choose another folder",
            path, *format, FORMAT);
    return NULL;
}

/* Locks the marker and reads the salt. Writes the marker if the store is new or of an older
 * format. */
static char *read_marker(struct disk *disk, const char *path)
{
    unsigned long format;
    if (!lock_with_retries(disk->marker))
        return in_use_message(path);
    char *message = parse_marker(disk->marker, path, &format, &disk->salt);
    if (!message && format == 0 && getrandom(&disk->salt, sizeof disk->salt, 0) < 0)
        return new_message("cannot get random bytes: %s", strerror(errno));
    /* Each format so far only adds to the last, so an older store needs no other change. */
    return !message && format < FORMAT ? write_marker(disk, path) : message;
}

char *disk_check_store(const char *path, bool may_be_in_use)
{
    char *marker = new_message("%s/" MARKER, path);
    int fd = open(marker, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    free(marker);
    if (fd < 0)
        return NULL;
    char *message = may_be_in_use || flock(fd, LOCK_SH | LOCK_NB) == 0
                        ? parse_marker(fd, path, &(unsigned long){0}, &(uint64_t){0})
                        : in_use_message(path);
    close(fd);
    return message;
}

/* Gives the folder and the store's own files to the account that the children run as. */
static void change_owner(int folder, uid_t uid, gid_t gid)
{
    struct stat status;
    if (fstat(folder, &status) < 0 || status.st_uid == uid || fchown(folder, uid, gid) < 0)
        return;
    DIR *listing = fdopendir(openat(folder, ".", O_RDONLY | O_CLOEXEC));
    for (const struct dirent *file; listing && (file = readdir(listing));)
        if ((strcmp(file->d_name, LOG_NAME) == 0 || strcmp(file->d_name, RANKS_NAME) == 0 ||
             file_id_of(file->d_name)) &&
            fchownat(folder, file->d_name, uid, gid, AT_SYMLINK_NOFOLLOW) < 0)
            break;
    if (listing)
        closedir(listing);
}

static char *open_folder(struct disk *disk, const char *path, uid_t uid, gid_t gid)
{
    mkdir(path, 0755);
    int top = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (top < 0)
        return new_message("cannot use %s for [cache] disk: %s", path, strerror(errno));
    disk->marker = openat(top, MARKER, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0644);
    char *message = disk->marker < 0 ? new_message("cannot write in %s: %s", path, strerror(errno))
                                     : read_marker(disk, path);
    if (!message) {
        mkdirat(top, DATA_FOLDER, 0700);
        disk->folder = openat(top, DATA_FOLDER, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        message = disk->folder < 0
                      ? new_message("cannot use %s/" DATA_FOLDER ": %s", path, strerror(errno))
                      : NULL;
    }
    if (!message)
        change_owner(disk->folder, uid, gid);
    close(top);
    return message;
}

/* Makes an empty index. Only the log is trusted across starts, so an old index is never reused. */
static char *make_index(struct disk *disk, const struct config *config,
                        const struct segment *memory)
{
    char name[INSTANCE_PATH_SIZE];
    disk_index_name(name, config->server.name);
    segment_unlink(name);
    int fd = segment_open(name, O_RDWR | O_CREAT | O_EXCL);
    int error =
        fd < 0 ? errno : segment_create_beside(&disk->index, fd, config_disk_index(config), memory);
    if (error) {
        segment_unlink(name);
        return new_message(
            "cannot make the disk's index of %s in /dev/shm: %s; lower [cache] disk_index",
            format_size(config_disk_index(config)).text, strerror(error));
    }
    segment_make_disk_index(&disk->index, memory, config->cache.disk_size);
    disk_state(disk)->capacity = config->cache.disk_size;
    disk_state(disk)->loading = true;
    disk->opened_ns = clock_ns();
    disk->epoch_shift_ms = epoch_shift_ms();
    return NULL;
}

char *disk_open(struct disk *disk, const struct config *config, const struct segment *memory,
                uid_t uid, gid_t gid)
{
    char *message = open_folder(disk, config->cache.disk, uid, gid);
    if (!message && !(disk->inbox = inbox_open()))
        message = new_message("cannot make the disk writer's inbox: %s", strerror(errno));
    return message ? message : make_index(disk, config, memory);
}

void disk_close(struct disk *disk, const char *name)
{
    char index_name[INSTANCE_PATH_SIZE];
    disk_index_name(index_name, name);
    segment_unlink(index_name);
}

void disk_mark_log_behind(const struct disk *disk)
{
    int fd =
        openat(disk->folder, LOG_BEHIND_NAME, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd >= 0)
        close(fd);
    else
        unlinkat(disk->folder, LOG_NAME, 0);
}

void disk_record_failure(const struct disk *disk, int error)
{
    if (atomic_exchange(&disk_state(disk)->failure, error ? error : EIO) == 0)
        report("the disk cannot be written: %s; new objects stay in memory until it can",
               strerror(error));
}

uint64_t disk_request_sync(const struct disk *disk)
{
    uint64_t number = ++disk_state(disk)->syncs_asked;
    inbox_wake_writer(disk->inbox);
    return number;
}
