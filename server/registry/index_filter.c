#include "server/registry/index_filter.h"

#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/io/stream.h"
#include "server/registry/gzip_writer.h"
#include "server/registry/links.h"
#include "server/registry/listing.h"
#include "server/request/scratch.h"
#include "shm/text/unpack.h"

enum {
    BLOCK_SIZE = 8 * 1024,
    /* Work is counted in bytes handled. This much takes about a millisecond, and the worker's other
     * clients then have a turn. */
    WORK_PER_TURN = 256 * 1024,
    /* For the windows of xz and zstd, over all of a worker's clients. One takes 8 MiB as a rule. */
    UNPACKING_MEMORY_MAX = 256 * 1024 * 1024,
};

/* A link costs the length of the URL that it is relative to, so a short index can be much work. */
#define WORK_MAX (UINT64_C(4) * INDEX_SIZE_MAX)

static size_t unpacking_memory;

struct index_filter {
    struct body_filter body_filter;
    struct index_reader reader;
    const struct request *request;
    struct buffer redirects;
    struct link_context links; /* points into `redirects` */
    struct unpacker *unpacker; /* NULL if the index is to be read as it is */
    const char *error;         /* why the rest of the index is not read */
    bool rewrites;
    struct gzip_writer *gzip; /* NULL unless the rewritten text is compressed */
    uint64_t body_id, login_id;

    struct buffer waiting; /* written to the filter, and not yet being read */
    struct buffer reading; /* lent to the unpacker */
    bool has_input_ended, has_fed_end;
    size_t memory; /* its share of `unpacking_memory` */
    uint64_t unpacked_length, work, turn_ends_at;
    struct timer next_turn;
    struct task *task; /* the downstream's */
};

static struct index_filter *filter_of_reader(struct index_reader *reader)
{
    return CONTAINER_OF(reader, struct index_filter, reader);
}

/* Returns the context of the next link. Its base is the one that an HTML page names, if that is
 * well formed, and then points into `text`. */
static struct link_context next_link_context(struct index_filter *filter, struct buffer *text)
{
    struct link_context context = filter->links;
    struct url base;
    filter->work += filter->reader.base.length + context.page.path.length;
    if (filter->reader.base.length > 0 &&
        url_resolve(text, &context.page, buffer_span(&filter->reader.base)) &&
        !url_parse(buffer_span(text), &base))
        context.base = base;
    return context;
}

static bool rewrite(struct index_reader *reader, struct span link, struct buffer *out)
{
    SCRATCH_BUFFER(text);
    struct index_filter *filter = filter_of_reader(reader);
    struct link_context context = next_link_context(filter, text);
    return filter->rewrites && link_rewrite(&context, link, out);
}

/* Returns the URL that the paths in an index without links are relative to. */
static struct url base_of_paths(const struct request *request)
{
    const struct path_info *path = &registry_request(request)->target.path;
    const char *folder = path->index->root_before;
    struct url base = request->url;
    const char *found =
        folder ? memmem(base.path.data, base.path.length, folder, strlen(folder)) : NULL;
    if (found)
        base.path.length = (size_t)(found - base.path.data) + 1;
    if (path->index->is_checksum_file)
        base.path.length = span_find(base.path, '?') - path->suffix.length;
    return base;
}

static void on_file(struct index_reader *reader, const struct listed_file *file)
{
    struct index_filter *filter = filter_of_reader(reader);
    if (!filter->body_id)
        return;
    SCRATCH_BUFFER(text);
    struct link_context context = next_link_context(filter, text);
    if (!reader->format->has_links)
        context.base = base_of_paths(filter->request);
    listing_add(&context, filter->login_id, file);
}

static void give_up(struct index_filter *filter, const char *cause)
{
    const struct target *target = &registry_request(filter->request)->target;
    if (filter->error)
        return;
    filter->error = cause;
    report("[registry %s] %.*s %s, so %s", target->registry->name,
           SPAN_ARGS(target_shown_path(target)), cause,
           filter->rewrites ? "it is cut off" : "the rest is passed on unread");
}

/* An empty `text` is the end. */
static void read_plain(struct index_filter *filter, struct reply *reply, struct span text)
{
    SCRATCH_BUFFER(out);
    SCRATCH_BUFFER(compressed);
    if (text.length > 0)
        index_read(&filter->reader, text, out);
    else
        index_end(&filter->reader, out);
    if (filter->gzip)
        gzip_write(filter->gzip, buffer_span(out), text.length == 0, compressed);
    if (filter->rewrites)
        reply_write_unfiltered(reply, buffer_span(filter->gzip ? compressed : out));
    filter->unpacked_length += text.length;
    filter->work += text.length;
    static_assert(INDEX_SIZE_MAX == 512 << 20, "The message has the limit.");
    if (filter->unpacked_length > INDEX_SIZE_MAX)
        give_up(filter, "unpacks to more than 512 MiB");
    else if (filter->work > WORK_MAX)
        give_up(filter, "has too many links for the length of their base URL");
}

/* A window takes its memory only as it fills, so there is time to give up. The digests are then
 * left for another client's reading, or for the next one's. */
static void charge_for_window(struct index_filter *filter)
{
    size_t memory = unpacker_window_size(filter->unpacker);
    if (memory <= filter->memory)
        return;
    if (unpacking_memory - filter->memory + memory > UNPACKING_MEMORY_MAX) {
        give_up(filter, "needs more memory to unpack than is free at present");
        filter->body_id = 0;
        return;
    }
    unpacking_memory += memory - filter->memory;
    filter->memory = memory;
}

/* Reads one block. Returns false if there is nothing more to read for now. */
static bool read_block(struct index_filter *filter, struct reply *reply)
{
    char block[BLOCK_SIZE];
    size_t length =
        filter->unpacker ? unpacker_read(filter->unpacker, block, sizeof block, &filter->error) : 0;
    if (length > 0) {
        charge_for_window(filter);
        read_plain(filter, reply, (struct span){block, length});
        return true;
    }
    /* The bytes go on only now, so that a client never has an index before we have its digests. */
    if (!filter->rewrites)
        reply_write_unfiltered(reply, buffer_span(&filter->reading));
    struct buffer emptied = {.data = filter->reading.data, .capacity = filter->reading.capacity};
    filter->reading = filter->waiting;
    filter->waiting = emptied;
    struct span next = buffer_span(&filter->reading);
    if (next.length == 0 && (!filter->has_input_ended || filter->has_fed_end))
        return false;
    filter->has_fed_end = next.length == 0;
    if (filter->unpacker)
        unpacker_feed(filter->unpacker, next.data, next.length);
    else if (next.length > 0 && !filter->error)
        read_plain(filter, reply, next);
    return true;
}

static void on_next_turn(struct timer *timer)
{
    struct index_filter *filter = CONTAINER_OF(timer, struct index_filter, next_turn);
    filter->turn_ends_at = filter->work + WORK_PER_TURN;
    task_defer(filter->task);
}

static void resume(struct body_filter *body_filter, struct reply *reply)
{
    struct index_filter *filter = CONTAINER_OF(body_filter, struct index_filter, body_filter);
    body_filter->is_busy = true;
    while (body_filter->is_busy && reply_backlog(reply) < STREAM_BACKLOG_MAX) {
        if (filter->work >= filter->turn_ends_at) {
            filter->task = &reply->downstream->task;
            timer_start(&filter->next_turn, 0);
            return;
        }
        body_filter->is_busy = read_block(filter, reply);
    }
}

static void write_piece(struct body_filter *body_filter, struct reply *reply, struct span data)
{
    buffer_add(&CONTAINER_OF(body_filter, struct index_filter, body_filter)->waiting, data);
    resume(body_filter, reply);
}

static enum flow end(struct body_filter *body_filter, struct reply *reply)
{
    struct index_filter *filter = CONTAINER_OF(body_filter, struct index_filter, body_filter);
    filter->has_input_ended = true;
    resume(body_filter, reply);
    if (body_filter->is_busy)
        return FLOW_PAUSED;
    if (!filter->error)
        read_plain(filter, reply, SPAN(""));
    if (filter->body_id)
        listing_finish_index(&registry_request(filter->request)->target, filter->login_id,
                             filter->body_id);
    return filter->rewrites && filter->error ? FLOW_BROKEN : FLOW_DONE;
}

static void close_filter(struct body_filter *body_filter)
{
    struct index_filter *filter = CONTAINER_OF(body_filter, struct index_filter, body_filter);
    index_close(&filter->reader);
    unpacker_close(filter->unpacker);
    gzip_writer_free(filter->gzip);
    unpacking_memory -= filter->memory;
    timer_stop(&filter->next_turn);
    buffer_free(&filter->redirects);
    buffer_free(&filter->waiting);
    buffer_free(&filter->reading);
    free(filter);
}

struct body_filter *index_filter_new(const struct index_filter_params *params)
{
    const struct index_format *format =
        &registry_request(params->request)->target.path.index->format;
    /* What is rewritten is unpacked only from a coding: a body that is itself gzip is a file. */
    bool may_be_packed = !format->has_links || params->head->present & HAS(CONTENT_ENCODING);
    struct index_filter *filter = must_allocate(sizeof *filter);
    *filter = (struct index_filter){
        .body_filter = {.write = write_piece, .resume = resume, .end = end, .close = close_filter},
        .reader = {.format = format,
                   .rewrite = rewrite,
                   .on_file = on_file,
                   .is_html = head_is_html(params->head)},
        .request = params->request,
        .unpacker = may_be_packed ? must_have(unpacker_open(-1)) : NULL,
        .rewrites = params->rewrites,
        .gzip = params->compresses ? gzip_writer_new() : NULL,
        .body_id = params->body_id,
        .login_id = params->login_id,
        .turn_ends_at = WORK_PER_TURN,
        .next_turn.fire = on_next_turn};
    buffer_add(&filter->redirects, params->redirects);
    filter->links = link_context_of(params->request, buffer_span(&filter->redirects));
    return &filter->body_filter;
}
