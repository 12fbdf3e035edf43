#include "server/registry/index_parser.h"

#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/registry/gzip_writer.h"
#include "server/registry/links.h"
#include "server/registry/listing.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"
#include "shm/text/unpack.h"

enum {
    BLOCK_SIZE = 4 * 1024,
    /* For the windows of xz and zstd, over all of a worker's parsers. One takes 8 MiB as a rule. */
    UNPACKING_MEMORY_MAX = 256 * 1024 * 1024,
};

/* Work is counted in bytes handled. A link costs the length of the URL that it is relative to, so a
 * short index can be much work. */
#define WORK_MAX (UINT64_C(4) * INDEX_SIZE_MAX)

static size_t unpacking_memory;

struct index_parser {
    struct index_reader reader;
    struct served_index index;
    struct buffer redirects;
    struct link_context links; /* points into `redirects` */
    struct unpacker *unpacker; /* NULL if the index is to be read as it is */
    const char *error;         /* why the rest of the index is not read */
    struct gzip_writer *gzip;  /* NULL unless the rewritten text is compressed */
    bool records_digests;
    int64_t began_ns;

    struct buffer waiting; /* fed to the parser, and not yet being read */
    struct buffer reading; /* lent to the unpacker, a block at a time */
    size_t read_length;    /* how much of `reading` has been taken */
    bool has_input_ended, has_fed_end;
    size_t memory; /* its share of `unpacking_memory` */
    uint64_t unpacked_length, work;
};

static struct index_parser *parser_of_reader(struct index_reader *reader)
{
    return CONTAINER_OF(reader, struct index_parser, reader);
}

/* Returns the context of the next link. Its base is the one that an HTML page names, if that is
 * well formed, and then points into `text`. */
static struct link_context next_link_context(struct index_parser *parser, struct buffer *text)
{
    struct link_context context = parser->links;
    struct url base;
    parser->work += parser->reader.base.length + context.page.path.length;
    if (parser->reader.base.length > 0 &&
        url_resolve(text, &context.page, buffer_span(&parser->reader.base)) &&
        !url_parse(buffer_span(text), &base))
        context.base = base;
    return context;
}

static bool rewrite(struct index_reader *reader, struct span link, struct buffer *out)
{
    SCRATCH_BUFFER(text);
    struct index_parser *parser = parser_of_reader(reader);
    struct link_context context = next_link_context(parser, text);
    return parser->index.is_rewritten && link_rewrite(&context, link, out);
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
    struct index_parser *parser = parser_of_reader(reader);
    if (!parser->records_digests)
        return;
    SCRATCH_BUFFER(text);
    struct link_context context = next_link_context(parser, text);
    if (!reader->format->has_links)
        context.base = base_of_paths(parser->index.request);
    listing_add(&context, parser->index.login_id, file);
}

static void give_up(struct index_parser *parser, const char *cause)
{
    const struct target *target = &registry_request(parser->index.request)->target;
    if (parser->error)
        return;
    parser->error = cause;
    report("[registry %s] %.*s %s, so %s", target->registry->name,
           SPAN_ARGS(target_shown_path(target)), cause,
           parser->index.is_rewritten ? "it is cut off" : "the rest is passed on unread");
}

/* An empty `text` is the end. */
static void read_plain(struct index_parser *parser, struct span text, struct buffer *out)
{
    SCRATCH_BUFFER(written);
    if (text.length > 0)
        index_read(&parser->reader, text, written);
    else
        index_end(&parser->reader, written);
    if (parser->gzip)
        gzip_write(parser->gzip, buffer_span(written), text.length == 0, out);
    else if (parser->index.is_rewritten)
        buffer_add(out, buffer_span(written));
    parser->unpacked_length += text.length;
    parser->work += text.length;
    static_assert(INDEX_SIZE_MAX == 512 << 20, "The message has the limit.");
    if (parser->unpacked_length > INDEX_SIZE_MAX)
        give_up(parser, "unpacks to more than 512 MiB");
    else if (parser->work > WORK_MAX)
        give_up(parser, "has too many links for the length of their base URL");
}

/* A window takes its memory only as it fills, so there is time to give up. The digests are then
 * left for a later reading. */
static void charge_for_window(struct index_parser *parser)
{
    size_t memory = unpacker_window_size(parser->unpacker);
    if (memory <= parser->memory)
        return;
    if (unpacking_memory - parser->memory + memory > UNPACKING_MEMORY_MAX) {
        give_up(parser, "needs more memory to unpack than is free at present");
        parser->records_digests = false;
        return;
    }
    unpacking_memory += memory - parser->memory;
    parser->memory = memory;
}

/* Returns the next block of input, which is empty if there is none at present. */
static struct span take_input(struct index_parser *parser, struct buffer *out)
{
    if (parser->read_length == parser->reading.length) {
        /* The bytes go on only now, so that a client never has an index before we have its
         * digests. */
        if (!parser->index.is_rewritten)
            buffer_add(out, buffer_span(&parser->reading));
        struct buffer emptied = {.data = parser->reading.data,
                                 .capacity = parser->reading.capacity};
        parser->reading = parser->waiting;
        parser->waiting = emptied;
        parser->read_length = 0;
    }
    struct span next =
        span_at_most(span_after(buffer_span(&parser->reading), parser->read_length), BLOCK_SIZE);
    parser->read_length += next.length;
    return next;
}

static enum parser_state finish(struct index_parser *parser, struct buffer *out)
{
    if (!parser->error)
        read_plain(parser, SPAN(""), out);
    if (parser->records_digests)
        listing_finish_index(&parser->index, parser->began_ns);
    return parser->index.is_rewritten && parser->error ? PARSER_CUT_OFF : PARSER_DONE;
}

enum parser_state index_parser_step(struct index_parser *parser, struct buffer *out)
{
    char block[BLOCK_SIZE];
    size_t length =
        parser->unpacker ? unpacker_read(parser->unpacker, block, sizeof block, &parser->error) : 0;
    if (length > 0) {
        charge_for_window(parser);
        read_plain(parser, (struct span){block, length}, out);
        return PARSER_WORKING;
    }
    if (parser->has_fed_end)
        return finish(parser, out);
    struct span next = take_input(parser, out);
    if (next.length == 0 && !parser->has_input_ended)
        return PARSER_NEEDS_INPUT;
    parser->has_fed_end = next.length == 0;
    if (parser->unpacker)
        unpacker_feed(parser->unpacker, next.data, next.length);
    else if (next.length > 0 && !parser->error)
        read_plain(parser, next, out);
    return PARSER_WORKING;
}

void index_parser_feed(struct index_parser *parser, struct span data)
{
    buffer_add(&parser->waiting, data);
    parser->has_input_ended |= data.length == 0;
}

void index_parser_free(struct index_parser *parser)
{
    if (!parser)
        return;
    index_close(&parser->reader);
    unpacker_close(parser->unpacker);
    gzip_writer_free(parser->gzip);
    unpacking_memory -= parser->memory;
    buffer_free(&parser->redirects);
    buffer_free(&parser->waiting);
    buffer_free(&parser->reading);
    free(parser);
}

struct index_parser *index_parser_new(const struct served_index *index)
{
    const struct registry_request *state = registry_request(index->request);
    const struct index_format *format = &state->target.path.index->format;
    /* What is rewritten is unpacked only from a coding: a body that is itself gzip is a file. */
    bool may_be_packed = !format->has_links || index->has_coding;
    struct index_parser *parser = must_allocate(sizeof *parser);
    *parser = (struct index_parser){
        .reader = {.format = format,
                   .rewrite = rewrite,
                   .on_file = on_file,
                   .is_html = index->is_html},
        .index = *index,
        .unpacker = may_be_packed ? must_have(unpacker_open(-1)) : NULL,
        .gzip = index->is_rewritten && state->accepts_gzip ? gzip_writer_new() : NULL,
        .records_digests = listing_needs_index(index),
        .began_ns = clock_ns()};
    buffer_add(&parser->redirects, index->redirects);
    parser->index.redirects = buffer_span(&parser->redirects);
    parser->links = link_context_of(index->request, parser->index.redirects);
    return parser;
}
