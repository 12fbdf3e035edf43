#include "server/registry/index_filter.h"

#include "server/io/memory.h"
#include "server/registry/links.h"
#include "server/registry/notes.h"
#include "shm/text/unpack.h"

struct index_filter {
    struct body_filter filter;
    struct index_reader reader;
    const struct request *request;
    struct unpacker *unpacker;
    const char *error;
    bool rewrites;
    uint64_t version;
};

static struct index_filter *filter_of_reader(struct index_reader *reader)
{
    return CONTAINER_OF(reader, struct index_filter, reader);
}

static bool rewrite(struct index_reader *reader, struct span link, struct buffer *out)
{
    return filter_of_reader(reader)->rewrites &&
           link_rewrite(filter_of_reader(reader)->request, link, out);
}

/* The URL that the index's names are relative to. */
static struct url base_of(const struct request *request, enum index_form form)
{
    const char *folder = form == FORM_PACKAGES   ? "/dists/"
                         : form == FORM_REPODATA ? "/repodata/"
                                                 : NULL;
    struct url base = request->url;
    const char *found =
        folder ? memmem(base.path.data, base.path.length, folder, strlen(folder)) : NULL;
    if (found)
        base.path.length = (size_t)(found - base.path.data) + 1;
    if (form == FORM_CHECKSUM)
        base.path.length = span_find(base.path, '?') - strlen(".sha1");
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
    struct url base = base_of(own->request, reader->form);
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

/* Reads what has been fed. With `is_last`, that is all. */
static void read_unpacked(struct index_filter *own, struct reply *reply, bool is_last)
{
    static char block[64 * 1024];
    static struct buffer out;
    out.length = 0;
    for (size_t length;
         (length = unpacker_read(own->unpacker, block, sizeof block, &own->error)) > 0;
         out.length = 0) {
        index_read(&own->reader, (struct span){block, length}, &out);
        if (own->rewrites)
            reply_send(reply, buffer_span(&out));
    }
    if (is_last)
        index_end(&own->reader, &out);
    if (own->rewrites)
        reply_send(reply, buffer_span(&out));
}

static void write_piece(struct body_filter *filter, struct reply *reply, struct span data)
{
    struct index_filter *own = CONTAINER_OF(filter, struct index_filter, filter);
    unpacker_feed(own->unpacker, data.data, data.length);
    read_unpacked(own, reply, false);
    if (!own->rewrites)
        reply_send(reply, data);
}

static bool end(struct body_filter *filter, struct reply *reply)
{
    struct index_filter *own = CONTAINER_OF(filter, struct index_filter, filter);
    unpacker_feed(own->unpacker, "", 0);
    read_unpacked(own, reply, true);
    if (own->version)
        note_write(NOTE_READ, own->version, NULL);
    return !own->rewrites || !own->error;
}

static void close_filter(struct body_filter *filter)
{
    struct index_filter *own = CONTAINER_OF(filter, struct index_filter, filter);
    index_close(&own->reader);
    unpacker_close(own->unpacker);
    free(own);
}

struct body_filter *index_filter_new(const struct request *request, bool rewrites, uint64_t version)
{
    struct index_filter *own = must_allocate(sizeof *own);
    *own = (struct index_filter){{write_piece, end, close_filter},
                                 {registry_slot(request)->target.path.form, rewrite, learn},
                                 request,
                                 must_have(unpacker_open(-1)),
                                 NULL,
                                 rewrites,
                                 version};
    return &own->filter;
}
