#include "tui/save/file.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    FILE_SIZE_MAX = 16 * 1024 * 1024
};

struct contents {
    char *data;
    size_t length;
};

/* The result ends in a NUL, and has no data if `from` is not in that encoding. */
static struct contents convert(struct contents from, const char *from_code, const char *to_code)
{
    size_t room = 2 * from.length;
    struct contents to = {calloc(room + 1, 1)};
    char *next = to.data;
    iconv_t converter = iconv_open(to_code, from_code);
    bool is_open = (intptr_t)converter != -1;
    if (is_open && to.data && iconv(converter, &from.data, &from.length, &next, &room) == 0) {
        to.length = (size_t)(next - to.data);
    } else {
        free(to.data);
        to.data = NULL;
    }
    if (is_open)
        iconv_close(converter);
    return to;
}

static const char *encoding_of(struct contents raw)
{
    if (raw.length < 2)
        return NULL;
    if (memcmp(raw.data, "\xff\xfe", 2) == 0 || raw.data[1] == '\0')
        return "UTF-16LE";
    return memcmp(raw.data, "\xfe\xff", 2) == 0 || raw.data[0] == '\0' ? "UTF-16BE" : NULL;
}

static const char *read_raw(int fd, struct contents *raw)
{
    struct stat status;
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode) || status.st_size > FILE_SIZE_MAX)
        return "it is not an ordinary file of up to 16 MiB";
    raw->length = (size_t)status.st_size;
    raw->data = calloc(raw->length + 1, 1);
    return raw->data && read(fd, raw->data, raw->length) == status.st_size
               ? NULL
               : "it cannot be read whole";
}

const char *text_file_read(struct text_file *file, const char *path)
{
    struct contents contents = {0};
    *file = (struct text_file){0};
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return strerror(errno);
    const char *fault = read_raw(fd, &contents);
    close(fd);
    file->encoding = fault ? NULL : encoding_of(contents);
    if (file->encoding) {
        struct contents raw = contents;
        contents = convert(raw, file->encoding, "UTF-8");
        free(raw.data);
    }
    file->text = contents.data;
    if (!fault && (!contents.data || strlen(contents.data) != contents.length))
        return "it is compressed, or not text";
    return fault;
}

static bool write_all(int fd, struct contents contents)
{
    errno = ENOSPC;
    return pwrite(fd, contents.data, contents.length, 0) == (ssize_t)contents.length &&
           ftruncate(fd, (off_t)contents.length) == 0 && fsync(fd) == 0;
}

static bool replace(const char *path, const struct stat *old, struct contents contents)
{
    char *temporary;
    if (asprintf(&temporary, "%s.XXXXXX", path) < 0)
        return false;
    int fd = mkostemp(temporary, O_CLOEXEC);
    bool is_done = fd >= 0 && fchown(fd, old->st_uid, old->st_gid) == 0 &&
                   fchmod(fd, old->st_mode & ALLPERMS) == 0 && write_all(fd, contents) &&
                   rename(temporary, path) == 0;
    if (fd >= 0)
        close(fd);
    if (fd >= 0 && !is_done)
        unlink(temporary);
    free(temporary);
    return is_done;
}

/* Replaces the file atomically if possible. That would lose hard links and ACLs, and fails on a
 * mounted file or in another user's folder; in those cases, space is reserved and the file is
 * overwritten in place. */
static const char *write_raw(const char *path, struct contents contents)
{
    struct stat old;
    int fd = open(path, O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return strerror(errno);
    bool is_plain = fstat(fd, &old) == 0 && old.st_nlink == 1 && flistxattr(fd, NULL, 0) <= 0;
    bool is_done = (is_plain && replace(path, &old, contents)) ||
                   ((fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, (off_t)contents.length) == 0 ||
                     errno == EOPNOTSUPP) &&
                    write_all(fd, contents));
    const char *fault = is_done ? NULL : strerror(errno);
    close(fd);
    return fault;
}

const char *text_file_write(const struct text_file *file, const char *path)
{
    struct contents text = {file->text, strlen(file->text)};
    if (!file->encoding)
        return write_raw(path, text);
    struct contents raw = convert(text, "UTF-8", file->encoding);
    const char *fault = raw.data ? write_raw(path, raw) : "it cannot be put back into UTF-16";
    free(raw.data);
    return fault;
}
