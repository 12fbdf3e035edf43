/* Reads, appends to and compacts the savings files; savings_file.h gives their format. */
#include "server/log/savings_file.h"

#include <dirent.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#include "server/http/buffer.h"
#include "shm/base/assertion.h"

#define TITLE "cachectl savings "
#define TEMPORARY "new"

enum {
    VERSION = 2,
    FORMAT_1_FIGURES = 4,
    FILE_SIZE_MAX = 64 * 1024 * 1024,
    CHECKSUM_LENGTH = 9, /* with the space before it */
};

struct file_name {
    char text[16];
};

static struct file_name name_of(uint32_t day)
{
    struct file_name name;
    struct tm date;
    strftime(name.text, sizeof name.text, "%F", gmtime_r(&(time_t){day * INT64_C(86400)}, &date));
    return name;
}

/* Opens a file without following a link or blocking on a FIFO. The master may be root, and the
 * folder may belong to another user, who could have put either there. */
static int open_within(int folder, const char *name, int flags)
{
    return openat(folder, name, flags | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0640);
}

int savings_folder_open(const char *state, int *folder)
{
    mkdir(state, 0750);
    int parent = open(state, O_PATH | O_DIRECTORY | O_CLOEXEC);
    bool is_there = parent >= 0 && (mkdirat(parent, "savings", 0750) == 0 || errno == EEXIST);
    *folder = is_there ? open_within(parent, "savings", O_RDONLY | O_DIRECTORY) : -1;
    int error = *folder < 0 ? errno : 0;
    if (parent >= 0)
        close(parent);
    return error;
}

struct checksum {
    char text[CHECKSUM_LENGTH + 1];
};

/* Returns the text that follows `line` in the file, without the newline. */
static struct checksum checksum_of(struct span line)
{
    struct checksum checksum;
    snprintf(checksum.text, sizeof checksum.text, " %08" PRIx32, XXH32(line.data, line.length, 0));
    return checksum;
}

static void write_row(struct buffer *out, const struct savings_row *row)
{
    ASSERT(row->kind < SAVINGS_KINDS);
    size_t start = out->length;
    buffer_printf(out, "%" PRIu32 " %s %s", row->hour, savings_kind_names[row->kind], row->name);
    for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
        buffer_printf(out, " %" PRIu64, row->usage.figures[figure]);
    buffer_add_text(out, checksum_of(span_after(buffer_span(out), start)).text);
    buffer_add_char(out, '\n');
}

static bool has_valid_checksum(struct span line)
{
    if (line.length < CHECKSUM_LENGTH)
        return false;
    size_t length = line.length - CHECKSUM_LENGTH;
    struct checksum expected = checksum_of(span_first(line, length));
    return span_equals(span_after(line, length), span_from(expected.text));
}

/* `words` are the figures of a line in either format. */
static bool parse_figures(struct span words, struct usage *usage)
{
    uint64_t *figures = usage->figures;
    size_t count = 0;
    while (count < USAGE_FIGURES && words.length > 0)
        if (!span_to_number(span_cut(&words, ' '), &figures[count++]))
            return false;
    if (count != FORMAT_1_FIGURES)
        return count == USAGE_FIGURES;
    uint64_t saved = figures[FORMAT_1_FIGURES - 1];
    figures[USAGE_FETCHED_BYTES] = figures[USAGE_BYTES] > saved ? figures[USAGE_BYTES] - saved : 0;
    return true;
}

static bool parse_row(struct span line, struct savings_row *row)
{
    uint64_t hour;
    if (!has_valid_checksum(line))
        return false;
    line.length -= CHECKSUM_LENGTH;
    if (!span_to_number(span_cut(&line, ' '), &hour) || hour > UINT32_MAX)
        return false;
    *row = (struct savings_row){.hour = (uint32_t)hour};
    struct span kind = span_cut(&line, ' ');
    while (row->kind < SAVINGS_KINDS &&
           !span_equals(kind, span_from(savings_kind_names[row->kind])))
        row->kind++;
    struct span name = span_at_most(span_cut(&line, ' '), sizeof row->name - 1);
    memcpy(row->name, name.data, name.length);
    return row->kind < SAVINGS_KINDS && parse_figures(line, &row->usage);
}

/* Returns the version that the first line names, or 0 if that line is damaged. The rows after a
 * damaged line are still read. */
static uint64_t version_of(int fd)
{
    char start[32];
    ssize_t length = pread(fd, start, sizeof start, 0);
    struct span text = {start, length > 0 ? (size_t)length : 0};
    uint64_t version;
    return span_skip(&text, SPAN(TITLE)) && span_to_number(span_cut(&text, '\n'), &version)
               ? version
               : 0;
}

/* Makes sure that the file may take lines of our format. An older server would misread those, and
 * leaves a file of a later version alone. */
static int upgrade_version_line(int fd)
{
    static_assert(VERSION < 10, "the version is changed in place");
    uint64_t version = version_of(fd);
    if (version > VERSION)
        return SAVINGS_TOO_NEW;
    bool is_older = version > 0 && version < VERSION;
    return is_older && pwrite(fd, &(char){'0' + VERSION}, 1, sizeof TITLE - 1) < 0 ? errno : 0;
}

/* Appends the rows in one write. An empty file first gets its title, and a torn last line gets a
 * newline, so that it does not spoil the first new row. */
static int append_rows(int fd, const struct savings_row *rows, size_t count)
{
    struct buffer text = {0};
    off_t size = lseek(fd, 0, SEEK_END);
    char last = '\0';
    if (size == 0)
        buffer_printf(&text, TITLE "%d\n", VERSION);
    else if (pread(fd, &last, 1, size - 1) != 1 || last != '\n')
        buffer_add_char(&text, '\n');
    for (size_t i = 0; i < count; i++)
        write_row(&text, &rows[i]);
    ssize_t written = write(fd, text.data, text.length);
    int error = written < 0 ? errno : (size_t)written < text.length ? ENOSPC : 0;
    buffer_free(&text);
    /* Undo a partial write. The caller will try the same rows again, and they must not count
     * twice. */
    return written > 0 && error && ftruncate(fd, size) < 0 ? errno : error;
}

/* Locks the folder against other instances that share it. They hold the lock only briefly, so this
 * function gives up after about 100 ms. */
static int lock(int folder)
{
    for (int tries = 0; flock(folder, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK; tries++)
        if (tries == 100 || usleep(1000) < 0)
            return EWOULDBLOCK;
    return 0;
}

int savings_file_append(int folder, const struct savings_row *rows, size_t count)
{
    ASSERT(count > 0 && rows[count - 1].hour / HOURS_A_DAY == rows->hour / HOURS_A_DAY);
    int error = lock(folder);
    if (error)
        return error;
    int fd = open_within(folder, name_of(rows->hour / HOURS_A_DAY).text, O_RDWR | O_CREAT);
    error = fd < 0 ? errno : upgrade_version_line(fd);
    if (!error)
        error = append_rows(fd, rows, count);
    if (fd >= 0)
        close(fd);
    flock(folder, LOCK_UN);
    return error;
}

static int read_whole(int fd, struct buffer *text)
{
    char block[64 * 1024];
    ssize_t length;
    while ((length = read(fd, block, sizeof block)) > 0 && text->length < FILE_SIZE_MAX)
        buffer_add(text, (struct span){block, (size_t)length});
    return length < 0 ? errno : length > 0 ? EFBIG : 0;
}

int savings_file_read(int folder, uint32_t day, savings_row_reader *reader, void *context)
{
    int fd = open_within(folder, name_of(day).text, O_RDONLY);
    if (fd < 0)
        return errno == ENOENT ? 0 : errno;
    struct buffer text = {0};
    struct savings_row row;
    int error = version_of(fd) > VERSION ? SAVINGS_TOO_NEW : read_whole(fd, &text);
    close(fd);
    for (struct span rest = buffer_span(&text); rest.length > 0;)
        if (parse_row(span_cut(&rest, '\n'), &row) && row.hour / HOURS_A_DAY == day)
            reader(context, &row);
    buffer_free(&text);
    return error;
}

/* Replaces the day's file atomically with the rows of `table`. The caller holds the lock. */
static int replace(int folder, uint32_t day, const struct savings_table *table)
{
    unlinkat(folder, TEMPORARY, 0);
    int fd = open_within(folder, TEMPORARY, O_RDWR | O_CREAT | O_EXCL);
    if (fd < 0)
        return errno;
    int error = append_rows(fd, table->rows, table->count);
    if (!error && (fsync(fd) < 0 || renameat(folder, TEMPORARY, folder, name_of(day).text) < 0))
        error = errno;
    close(fd);
    unlinkat(folder, TEMPORARY, 0);
    return error;
}

static int is_day(const struct dirent *entry)
{
    return fnmatch("[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]", entry->d_name, 0) == 0;
}

/* Keeps the newest SAVINGS_DAYS + 1 files. Going by their age instead would erase the whole year if
 * the clock were far ahead for a moment. */
static void remove_oldest(int folder)
{
    struct dirent **days = NULL;
    int count = scandirat(folder, ".", &days, is_day, alphasort);
    for (int i = 0; i < count; i++) {
        if (i < count - SAVINGS_DAYS - 1)
            unlinkat(folder, days[i]->d_name, 0);
        free(days[i]);
    }
    free(days);
}

int savings_file_compact(int folder, uint32_t day)
{
    struct savings_table table = {0};
    int error = lock(folder);
    if (error)
        return error;
    error = savings_file_read(folder, day, savings_table_keep, &table);
    savings_table_trim(&table);
    if (!error && table.count > 0)
        error = replace(folder, day, &table);
    remove_oldest(folder);
    flock(folder, LOCK_UN);
    savings_table_free(&table);
    return error;
}

void savings_table_keep(void *table, const struct savings_row *row)
{
    savings_table_add(table, row);
}
