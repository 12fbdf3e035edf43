#include "tui/replay/trace.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/base/sizes.h"
#include "shm/text/words.h"
#include "tui/instance.h"
#include "tui/replay/progress.h"

enum {
    /* Keys are numbered a batch at a time, so that their places in the table can be prefetched. */
    BATCH = 32,
    /* Fewer requests say nothing about their keys. */
    JUDGED_REQUESTS_MIN = 3,
    /* Ids and times of requests may collide this seldom. */
    REQUESTS_PER_COLLISION = 1000,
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
    struct trace_file *batch_files[BATCH];
    uint32_t *first_files; /* by object, the index of the file that named it first */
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
    size_t at = index_for_hash(hash, loader->table_size);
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
    loader->first_files =
        replay_resize(loader->first_files, loader->table_size / 2, sizeof *loader->first_files);
    for (uint32_t object = 1; object <= trace->object_count; object++)
        *place_of(loader, trace->objects[object].hash) =
            (struct numbered){trace->objects[object].hash, object};
}

static void add_request(struct loader *loader, struct trace_file *file, const struct traced *traced)
{
    struct trace *trace = loader->trace;
    struct numbered *place = place_of(loader, traced->key_hash);
    uint32_t file_index = (uint32_t)(file - trace->files);
    file->requests++;
    file->repeats += place->object && loader->first_files[place->object] == file_index;
    if (!place->object) {
        *place = (struct numbered){traced->key_hash, ++trace->object_count};
        trace->objects[place->object] = (struct trace_object){traced->key_hash, 1};
        loader->first_files[place->object] = file_index;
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
    ARRAY_APPEND_WITHIN(trace->requests, trace->request_count, loader->request_room) =
        (struct trace_request){place->object, ticks_from_ms(traced->time_ms - loader->first_ms),
                               size};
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
        add_request(loader, loader->batch_files[i], &loader->batch[i]);
    loader->batched = 0;
}

static void record_first_host(struct trace_file *file)
{
    uint64_t hash = file->next.host_hash;
    file->first_host_hash = file->first_host_hash ? file->first_host_hash : hash;
    file->hosts_differ |= hash && hash != file->first_host_hash;
    file->has_host_name |= hash && !file->next.host_is_address;
}

/* To Apache and Fluentd, "host" is the client. */
static void check_hosts(struct trace_file *file)
{
    const struct column *host = &file->form.columns.of[COLUMN_HOST];
    if (file->hosts_differ && !file->has_host_name && !host->is_chosen)
        snprintf(file->error, sizeof file->error,
                 " its \"%.24s\" holds only addresses; give --columns host=none if they are of "
                 "clients, or host=%.24s if of sites",
                 host->title, host->title);
}

/* Returns true if the line is a request, which is then the file's next. */
static bool take_line(struct trace *trace, struct trace_file *file, char *line, uint64_t number)
{
    if (file->unreadable == 0) {
        size_t length = strnlen(line, sizeof file->first_unreadable_text - 1);
        *(char *)mempcpy(file->first_unreadable_text, line, length) = '\0';
        file->first_unreadable = number;
    }
    enum line_kind kind = form_read(&file->form, line, &file->next);
    file->unreadable += kind == LINE_UNREADABLE;
    trace->unreadable += kind == LINE_UNREADABLE;
    trace->unstorable += kind == LINE_UNSTORABLE;
    trace->cut_queries += kind == LINE_REQUEST && file->next.query_is_cut;
    record_first_host(file);
    return kind == LINE_REQUEST;
}

static void record_comment(struct sample *sample, char *comment)
{
    static const char w3c[] = "Fields:";
    bool lists_fields = strncmp(comment, w3c, strlen(w3c)) == 0;
    if (sample->count > 0 || (sample->comment && strstr(sample->comment, "cs-") && !lists_fields))
        return;
    free(sample->comment);
    sample->comment = must_have(strdup(text_trim(comment + (lists_fields ? strlen(w3c) : 0))));
}

/* As Excel has it: sep=; */
static bool names_separator(uint64_t number, const char *line)
{
    return number == 1 && strncmp(line, "sep=", 4) == 0 && strlen(line) <= strlen("sep=;");
}

/* Skips blank lines, comments, and a spreadsheet's empty rows. NULL at the end. */
static char *next_line(struct trace_file *file)
{
    struct lines *lines = &file->lines;
    while (lines_next(lines)) {
        if (strlen(lines->line) != lines->length) {
            lines->error = "this is not text: it holds a NUL byte";
            break;
        }
        char *line = text_trim(lines->line);
        if (*line == '#')
            record_comment(&file->sample, line + 1);
        else if (line[strspn(line, ",;")] != '\0' && !names_separator(lines->number, line))
            return line;
    }
    return NULL;
}

/* Copies a read error into the file's `error`. Returns false if the file has any error. */
static bool check_read_error(struct trace_file *file)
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
    for (const char *line; sample->count < SAMPLE_LINES && (line = next_line(file));
         sample->count++) {
        sample->lines[sample->count] = must_have(strdup(line));
        sample->numbers[sample->count] = file->lines.number;
    }
    const char *fault = sample->count > 0 ? form_detect(&file->form, sample) : NULL;
    if (!fault && sample->count > 0) {
        file->key = key_survey(&file->form, sample);
        fault = key_fault(&file->form, &file->key, true);
    }
    if (fault)
        snprintf(file->error, sizeof file->error, " %s", fault);
    else
        file->first_ms = sample_time_ms(&file->form, sample);
    return check_read_error(file);
}

static void find_next_request(struct trace *trace, struct trace_file *file)
{
    struct sample *sample = &file->sample;
    struct lines *lines = &file->lines;
    struct stat status = {0};
    for (size_t at; (at = sample->start + file->sampled) < sample->count;) {
        file->sampled++;
        if (take_line(trace, file, sample->lines[at], sample->numbers[at]))
            return;
    }
    if (trace->request_count > REQUESTS_MAX)
        lines->error = "there are more than two thousand million requests";
    for (char *line; !lines->error && (line = next_line(file));) {
        if (lines->number % PROGRESS_STEP == 0 && fstat(file->fd, &status) == 0)
            progress_show("reading", lines->bytes_read, (uint64_t)status.st_size);
        if (take_line(trace, file, line, lines->number))
            return;
    }
    file->has_ended = true;
    check_hosts(file);
}

/* The file whose next request is the earliest, or NULL; and until when it will be that one. Without
 * times, and among equals, the first that is named. */
static struct trace_file *choose_file(struct trace_file *files, size_t count, bool by_time,
                                      int64_t *until_ms)
{
    struct trace_file *chosen = NULL;
    *until_ms = INT64_MAX;
    for (struct trace_file *file = files; file < files + count && (by_time || !chosen); file++) {
        if (file->has_ended)
            continue;
        struct trace_file *later = file;
        if (!chosen || file->next.time_ms < chosen->next.time_ms) {
            later = chosen;
            chosen = file;
        }
        if (later && later->next.time_ms < *until_ms)
            *until_ms = later->next.time_ms;
    }
    return chosen;
}

/* A shell lists rotated logs newest first, and those of several servers overlap. */
static bool merge_files(struct loader *loader, struct trace_file *files, size_t count)
{
    bool by_time = true;
    size_t turns = 0;
    int64_t until_ms;
    for (size_t i = 0; i < count; i++) {
        by_time &= files[i].sample.count == 0 || files[i].first_ms;
        find_next_request(loader->trace, &files[i]);
        if (!check_read_error(&files[i]))
            return false;
    }
    for (struct trace_file *file; (file = choose_file(files, count, by_time, &until_ms));) {
        loader->trace->may_mix_sites |= ++turns > 2 * count && file->next.lacks_host;
        do {
            loader->batch_files[loader->batched] = file;
            ARRAY_APPEND(loader->batch, loader->batched) = file->next;
            if (loader->batched == BATCH)
                flush_batch(loader);
            find_next_request(loader->trace, file);
        } while (!file->has_ended && file->next.time_ms <= until_ms);
        if (!check_read_error(file))
            return false;
    }
    return true;
}

/* Repeats are counted within each file, since the row numbers of one come again in the next. */
static bool check_keys_repeat(struct trace_file *files, size_t count)
{
    uint64_t requests = 0;
    uint64_t repeats = 0;
    for (size_t i = 0; i < count; i++) {
        requests += files[i].requests;
        repeats += files[i].repeats;
    }
    bool do_repeat = requests < JUDGED_REQUESTS_MIN || repeats * REQUESTS_PER_COLLISION >= requests;
    for (size_t i = 0; i < count; i++) {
        const char *fault = key_fault(&files[i].form, &files[i].key, do_repeat);
        if (fault) {
            snprintf(files[i].error, sizeof files[i].error, " %s", fault);
            return false;
        }
    }
    return true;
}

bool trace_read(struct trace *trace, struct trace_file *files, size_t count)
{
    *trace = (struct trace){.files = files, .file_count = count};
    struct loader loader = {.trace = trace};
    bool sound = true;
    for (size_t i = 0; sound && i < count; i++)
        sound = begin_file(&files[i]);
    sound = sound && merge_files(&loader, files, count);
    for (size_t i = 0; i < count; i++) {
        free(files[i].sample.comment);
        lines_close(&files[i].lines);
        for (size_t line = 0; line < files[i].sample.count; line++)
            free(files[i].sample.lines[line]);
    }
    flush_batch(&loader);
    progress_clear();
    free(loader.first_files);
    trace->never_repeats =
        trace->request_count >= JUDGED_REQUESTS_MIN && trace->object_count == trace->request_count;
    replay_unmap(loader.table, loader.table_size * sizeof *loader.table);
    return sound && check_keys_repeat(files, count);
}

void trace_free(struct trace *trace)
{
    free(trace->requests);
    free(trace->objects);
}
