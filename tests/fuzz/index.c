/* The first byte chooses the form of index. */
#include "server/config/config.h"
#include "server/registry/links.h"
#include "tests/fuzz/fuzz.h"

static struct request request;
static struct buffer learned;

static bool rewrite(struct index_reader *reader, struct span link, struct buffer *out)
{
    size_t before = out->length;
    bool has_written = link_rewrite(&request, reader->base.length ? &request.url : NULL, link, out);
    /* Nothing may end the string or the tag that it stands in, unless the link itself did. */
    for (const char *mark = "\"'<>\\"; *mark; mark++)
        assert(span_contains(link, *mark) ||
               !span_contains(span_after(buffer_span(out), before), *mark));
    assert(has_written || out->length == before);
    return has_written;
}

static bool leave(struct index_reader *reader, struct span link, struct buffer *out)
{
    return false;
}

static void learn(struct index_reader *reader, struct span name, const struct digest *digest)
{
    buffer_add(&learned, name);
    digest_write_hex(&learned, digest);
}

/* What was learned follows the text. */
static void read_index(struct index_reader reader, struct span text, size_t step,
                       struct buffer *out)
{
    learned.length = out->length = 0;
    for (struct span piece; (piece = span_at_most(text, step)).length > 0;
         text = span_after(text, piece.length))
        index_read(&reader, piece, out);
    index_end(&reader, out);
    index_close(&reader);
    buffer_add(out, buffer_span(&learned));
}

static void prepare_request(void)
{
    static const char *const overrides[] = {"registry.pypi.upstream=https://a.test/b",
                                            "registry.pypi.files=https://f.test:81"};
    static struct registry_slot slot;
    static const struct config *config;
    config = config_load(&(struct config_source){NULL, 2, overrides});
    assert(!config->error);
    slot = (struct registry_slot){.front = config->registries.items, SPAN("http://g/pypi")};
    request.slots[registry_feature.slot] = &slot;
    url_parse(SPAN("https://a.test/b/simple/c/"), &request.url);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct buffer whole;
    static struct buffer in_pieces;
    if (size == 0)
        return 0;
    if (!registry_slot(&request))
        prepare_request();
    enum index_form form = FORM_RELEASE + data[0] % (unsigned)(FORMS - FORM_RELEASE);
    struct span text = span_of_input(data + 1, size - 1);
    read_index((struct index_reader){form, rewrite, learn}, text, SIZE_MAX, &whole);
    read_index((struct index_reader){form, rewrite, learn}, text, 1 + size % 7, &in_pieces);
    assert(span_equals(buffer_span(&whole), buffer_span(&in_pieces)));
    read_index((struct index_reader){form, leave, learn}, text, 1 + size % 29, &whole);
    whole.length -= learned.length;
    assert(span_equals(buffer_span(&whole), form_has_links(form) ? text : SPAN("")));
    return 0;
}
