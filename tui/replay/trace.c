#include "tui/replay/trace.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "shm/clock.h"
#include "shm/text/lines.h"
#include "shm/text/words.h"
#include "tui/instance.h"
#include "tui/replay/progress.h"

enum {
    SAMPLE_LINES = 64,
    /* Keys are numbered a batch at a time, so that their places in the table can be prefetched. */
    BATCH = 32,
    REQUESTS_MAX = 2000 * 1000 * 1000,
};

struct numbered {
    uint64_t hash;
    uint32_t object;
};

struct loader {
    struct trace *trace;
    struct numbered *table;
    size_t table_size, request_room;
    int64_t first_ms;
    struct traced batch[BATCH];
    size_t batched;
};

static void *must_have(void *memory)
{
    if (!memory || memory == MAP_FAILED)
        exit(fail("there is not enough memory for this trace; replay a part of it"));
    return memory;
}

void *replay_resize(void *memory, size_t count, size_t size)
{
    return must_have(reallocarray(memory, count + 1, size));
}

void *replay_map(size_t size)
{
    void *memory =
        must_have(mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

void replay_unmap(void *memory, size_t size)
{
    if (memory)
        munmap(memory, size);
}

static struct numbered *place_of(const struct loader *loader, uint64_t hash)
{
    size_t at = hash & (loader->table_size - 1);
    while (loader->table[at].object && loader->table[at].hash != hash)
        at = (at + 1) & (loader->table_size - 1);
    return &loader->table[at];
}

static void grow_table(struct loader *loader)
{
    struct trace *trace = loader->trace;
    replay_unmap(loader->table, loader->table_size * sizeof *loader->table);
    loader->table_size = loader->table_size ? 4 * loader->table_size : 1 << 16;
    loader->table = replay_map(loader->table_size * sizeof *loader->table);
    trace->objects = replay_resize(trace->objects, loader->table_size / 2, sizeof *trace->objects);
    for (uint32_t object = 1; object <= trace->object_count; object++)
        *place_of(loader, trace->objects[object].hash) =
            (struct numbered){trace->objects[object].hash, object};
}

static void add_request(struct loader *loader, const struct traced *traced)
{
    struct trace *trace = loader->trace;
    struct numbered *place = place_of(loader, traced->key_hash);
    if (!place->object) {
        *place = (struct numbered){traced->key_hash, ++trace->object_count};
        trace->objects[place->object] = (struct trace_object){traced->key_hash, 1};
    }
    uint64_t size = traced->size;
    if (size != SIZE_ABSENT)
        trace->objects[place->object].size = size;
    else
        size = trace->has_sizes ? trace->objects[place->object].size : 1;
    trace->has_sizes |= traced->size != SIZE_ABSENT;
    if (traced->time_ms && !trace->has_times)
        loader->first_ms = traced->time_ms;
    trace->has_times |= traced->time_ms != 0;
    trace->bytes += size;
    trace->requests[trace->request_count++] = (struct trace_request){
        place->object, ticks_from_ms(traced->time_ms - loader->first_ms), size};
}

static void flush_batch(struct loader *loader)
{
    struct trace *trace = loader->trace;
    if (trace->object_count + BATCH > loader->table_size / 2)
        grow_table(loader);
    if (trace->request_count + BATCH > loader->request_room) {
        loader->request_room = 2 * loader->request_room + BATCH;
        trace->requests =
            replay_resize(trace->requests, loader->request_room, sizeof *trace->requests);
    }
    for (size_t i = 0; i < loader->batched; i++)
        __builtin_prefetch(&loader->table[loader->batch[i].key_hash & (loader->table_size - 1)]);
    for (size_t i = 0; i < loader->batched; i++)
        add_request(loader, &loader->batch[i]);
    loader->batched = 0;
}

static void take_line(struct loader *loader, char *line, uint64_t number)
{
    struct trace *trace = loader->trace;
    if (trace->unreadable == 0) {
        size_t length = strnlen(line, sizeof trace->first_unreadable_text - 1);
        *(char *)mempcpy(trace->first_unreadable_text, line, length) = '\0';
        trace->first_unreadable = number;
    }
    enum line_kind kind = format_read(trace->format, line, &loader->batch[loader->batched]);
    trace->unreadable += kind == LINE_UNREADABLE;
    trace->unstorable += kind == LINE_UNSTORABLE;
    if (kind == LINE_REQUEST && ++loader->batched == BATCH)
        flush_batch(loader);
}

/* Skips blank lines, comments, and a spreadsheet's empty rows. NULL at the end. */
static char *next_line(struct lines *lines)
{
    while (lines_next(lines)) {
        if (strlen(lines->line) != lines->length) {
            lines->error = "this is not text: it holds a NUL byte";
            break;
        }
        char *line = text_trim(lines->line);
        if (*line != '#' && line[strspn(line, ",;")] != '\0')
            return line;
    }
    return NULL;
}

static size_t count_readable(enum trace_format format, char *const *sample, size_t count)
{
    size_t readable = 0;
    for (size_t i = 0; i < count; i++) {
        struct traced traced;
        char *copy = must_have(strdup(sample[i]));
        readable += format_read(format, copy, &traced) != LINE_UNREADABLE;
        free(copy);
    }
    return readable;
}

/* The first format that reads most of the sample; otherwise the one that reads the most. */
static enum trace_format detect_format(char *const *sample, size_t count)
{
    enum trace_format best = FORMAT_PLAIN;
    size_t most = count_readable(best, sample, count);
    for (enum trace_format format = 0; format < FORMAT_PLAIN; format++) {
        size_t readable = count_readable(format, sample, count);
        if (readable > 0 &&
            (format == FORMAT_SEPARATED ? 4 * readable >= 3 * count || readable + 1 == count
                                        : 4 * readable >= count))
            return format;
        if (readable > most) {
            best = format;
            most = readable;
        }
    }
    return best;
}

static void read_sample(struct loader *loader, struct lines *lines)
{
    char *sample[SAMPLE_LINES];
    uint64_t numbers[SAMPLE_LINES];
    size_t count = 0;
    for (const char *line; count < SAMPLE_LINES && (line = next_line(lines)); count++) {
        sample[count] = must_have(strdup(line));
        numbers[count] = lines->number;
    }
    loader->trace->format = detect_format(sample, count);
    for (size_t i = 0; i < count; i++) {
        if (i > 0 || !format_is_title_row(loader->trace->format, sample[i]))
            take_line(loader, sample[i], numbers[i]);
        free(sample[i]);
    }
}

bool trace_read(struct trace *trace, int fd)
{
    *trace = (struct trace){0};
    struct loader loader = {.trace = trace};
    struct stat status = {0};
    struct lines lines;
    fstat(fd, &status);
    lines_open(&lines, fd);
    read_sample(&loader, &lines);
    for (char *line; (line = next_line(&lines));) {
        take_line(&loader, line, lines.number);
        if (trace->request_count > REQUESTS_MAX)
            lines.error = "there are more than two thousand million requests";
        if (lines.number % PROGRESS_STEP == 0)
            progress_show("reading", lines.bytes_read, (uint64_t)status.st_size);
    }
    flush_batch(&loader);
    progress_clear();
    if (lines.error)
        snprintf(trace->error, sizeof trace->error, "%" PRIu64 ": %s", lines.number, lines.error);
    lines_close(&lines);
    replay_unmap(loader.table, loader.table_size * sizeof *loader.table);
    return trace->error[0] == '\0';
}

void trace_free(struct trace *trace)
{
    free(trace->requests);
    free(trace->objects);
}
