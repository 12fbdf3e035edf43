#include "server/registry/index_filter.h"

#include "server/io/memory.h"
#include "server/registry/heads.h"
#include "server/registry/links.h"
#include "server/registry/notes.h"
#include "shm/text/unpack.h"

struct index_filter {
    struct body_filter filter;
    struct index_reader reader;
    const struct request *request;
    struct unpacker *unpacker; /* NULL if it is to be read as it is */
    const char *error;
    bool rewrites;
    uint64_t version;
};

static struct index_filter *filter_of_reader(struct index_reader *reader)
{
    return CONTAINER_OF(reader, struct index_filter, reader);
}

/* NULL if the page names none. Good until the next call. */
static const struct url *base_in_page(const struct index_filter *own)
{
    static struct buffer text;
    static struct url base;
    text.length = 0;
    return own->reader.base.length > 0 &&
                   url_resolve(&text, &own->request->url, buffer_span(&own->reader.base)) &&
                   !url_parse(buffer_span(&text), &base)
               ? &base
               : NULL;
}

static bool rewrite(struct index_reader *reader, struct span link, struct buffer *out)
{
    const struct index_filter *own = filter_of_reader(reader);
    return own->rewrites && link_rewrite(own->request, base_in_page(own), link, out);
}

/* The URL that the index's names are relative to. */
static struct url base_of(const struct index_filter *own)
{
    enum index_form form = own->reader.form;
    const struct url *named = base_in_page(own);
    const char *folder = form == FORM_PACKAGES   ? "/dists/"
                         : form == FORM_REPODATA ? "/repodata/"
                                                 : NULL;
    struct url base = named ? *named : own->request->url;
    const char *found =
        folder ? memmem(base.path.data, base.path.length, folder, strlen(folder)) : NULL;
    if (found)
        base.path.length = (size_t)(found - base.path.data) + 1;
    if (form == FORM_CHECKSUM)
        base.path.length =
            span_find(base.path, '?') - registry_slot(own->request)->target.path.suffix.length;
    return base;
}

static void learn(struct index_reader *reader, struct span name, const struct digest *digest)
{
    static struct buffer text;
    const struct index_filter *own = filter_of_reader(reader);
    const struct registry *registry = registry_slot(own->request)->target.registry;
    /* Many publishers may share a server, and none speaks for another's folder. */
    bool leaves_folder =
        !form_has_links(reader->form) &&
        (path_climbs(name) || span_starts_with(name, SPAN("/")) || span_contains(name, ':'));
    struct url base = base_of(own);
    struct url url;
    text.length = 0;
    if (!own->version || leaves_folder)
        return;
    if (reader->form == FORM_CRATE) {
        note_write(NOTE_LISTED, subject_of_crate(registry, name), digest);
    } else if (url_resolve(&text, &base, name) && !url_parse(buffer_span(&text), &url)) {
        struct target target = target_place(registry, 1, &url);
        if (target.registry)
            note_write(NOTE_LISTED, subject_of_file(&target), digest);
    }
}

/* An empty `text` is the end. */
static void read_plain(struct index_filter *own, struct reply *reply, struct span text)
{
    static struct buffer out;
    out.length = 0;
    if (text.length > 0)
        index_read(&own->reader, text, &out);
    else
        index_end(&own->reader, &out);
    if (own->rewrites)
        reply_send(reply, buffer_span(&out));
}

static void read_packed(struct index_filter *own, struct reply *reply, struct span data)
{
    static char block[64 * 1024];
    unpacker_feed(own->unpacker, data.data, data.length);
    for (size_t length;
         (length = unpacker_read(own->unpacker, block, sizeof block, &own->error)) > 0;)
        read_plain(own, reply, (struct span){block, length});
}

static void write_piece(struct body_filter *filter, struct reply *reply, struct span data)
{
    struct index_filter *own = CONTAINER_OF(filter, struct index_filter, filter);
    if (data.length > 0)
        (own->unpacker ? read_packed : read_plain)(own, reply, data);
    if (!own->rewrites)
        reply_send(reply, data);
}

static bool end(struct body_filter *filter, struct reply *reply)
{
    struct index_filter *own = CONTAINER_OF(filter, struct index_filter, filter);
    if (own->unpacker)
        read_packed(own, reply, SPAN(""));
    read_plain(own, reply, SPAN(""));
    if (own->version)
        note_write(NOTE_READ, own->version, NULL);
    return !own->rewrites || !own->error;
}

static void close_filter(struct body_filter *filter)
{
    struct index_filter *own = CONTAINER_OF(filter, struct index_filter, filter);
    index_close(&own->reader);
    if (own->unpacker)
        unpacker_close(own->unpacker);
    free(own);
}

struct body_filter *index_filter_new(const struct request *request, const struct head *head,
                                     bool rewrites, uint64_t version)
{
    enum index_form form = registry_slot(request)->target.path.form;
    /* What is rewritten is unpacked only from a coding: a body that is itself gzip is a file. */
    bool may_be_packed = !form_has_links(form) || head->present & HAS(CONTENT_ENCODING);
    struct index_filter *own = must_allocate(sizeof *own);
    *own = (struct index_filter){{write_piece, end, close_filter},
                                 {form, rewrite, learn, head_is_html(head)},
                                 request,
                                 may_be_packed ? must_have(unpacker_open(-1)) : NULL,
                                 NULL,
                                 rewrites,
                                 version};
    return &own->filter;
}
