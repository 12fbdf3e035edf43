#include "tui/replay/trace.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "shm/base/sizes.h"
#include "shm/clock.h"
#include "shm/text/words.h"
#include "tui/instance.h"
#include "tui/replay/progress.h"

enum {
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
    size_t at = place_for_hash(hash, loader->table_size);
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

static void take_line(struct loader *loader, struct trace_file *file, char *line, uint64_t number)
{
    struct traced *traced = &loader->batch[loader->batched];
    if (file->unreadable == 0) {
        size_t length = strnlen(line, sizeof file->first_unreadable_text - 1);
        *(char *)mempcpy(file->first_unreadable_text, line, length) = '\0';
        file->first_unreadable = number;
    }
    enum line_kind kind = form_read(&file->form, line, traced);
    file->unreadable += kind == LINE_UNREADABLE;
    loader->trace->unreadable += kind == LINE_UNREADABLE;
    loader->trace->unstorable += kind == LINE_UNSTORABLE;
    loader->trace->cut_queries += kind == LINE_REQUEST && traced->query_is_cut;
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

/* False if it has failed. */
static bool note_error(struct trace_file *file)
{
    if (file->lines.error)
        snprintf(file->error, sizeof file->error, "%" PRIu64 ": %s", file->lines.number,
                 file->lines.error);
    return file->error[0] == '\0';
}

static bool begin_file(struct trace_file *file)
{
    struct sample *sample = &file->sample;
    lines_open(&file->lines, file->fd);
    for (const char *line; sample->count < SAMPLE_LINES && (line = next_line(&file->lines));
         sample->count++) {
        sample->lines[sample->count] = must_have(strdup(line));
        sample->numbers[sample->count] = file->lines.number;
    }
    const char *fault = sample->count > 0 ? form_detect(&file->form, sample) : NULL;
    if (fault)
        snprintf(file->error, sizeof file->error, " %s", fault);
    else
        file->first_ms = sample_time_ms(&file->form, sample);
    return note_error(file);
}

static bool read_file(struct loader *loader, struct trace_file *file)
{
    struct lines *lines = &file->lines;
    struct stat status = {0};
    fstat(file->fd, &status);
    for (size_t i = file->sample.start; i < file->sample.count; i++)
        take_line(loader, file, file->sample.lines[i], file->sample.numbers[i]);
    for (char *line; (line = next_line(lines));) {
        take_line(loader, file, line, lines->number);
        if (loader->trace->request_count > REQUESTS_MAX)
            lines->error = "there are more than two thousand million requests";
        if (lines->number % PROGRESS_STEP == 0)
            progress_show("reading", lines->bytes_read, (uint64_t)status.st_size);
    }
    return note_error(file);
}

/* A shell lists rotated logs newest first. Files that begin together keep their order. */
static void sort_by_time(struct trace_file *files, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (files[i].sample.count > 0 && !files[i].first_ms)
            return;
    for (size_t i = 1; i < count; i++) {
        struct trace_file moved = files[i];
        size_t at = i;
        for (; at > 0 && files[at - 1].first_ms > moved.first_ms; at--)
            files[at] = files[at - 1];
        files[at] = moved;
    }
}

bool trace_read(struct trace *trace, struct trace_file *files, size_t count)
{
    *trace = (struct trace){.files = files, .file_count = count};
    struct loader loader = {.trace = trace};
    bool sound = true;
    for (size_t i = 0; sound && i < count; i++)
        sound = begin_file(&files[i]);
    sort_by_time(files, count);
    for (size_t i = 0; i < count; i++) {
        sound = sound && read_file(&loader, &files[i]);
        lines_close(&files[i].lines);
        for (size_t line = 0; line < files[i].sample.count; line++)
            free(files[i].sample.lines[line]);
    }
    flush_batch(&loader);
    progress_clear();
    replay_unmap(loader.table, loader.table_size * sizeof *loader.table);
    return sound;
}

void trace_free(struct trace *trace)
{
    free(trace->requests);
    free(trace->objects);
}
