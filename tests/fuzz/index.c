/* The first byte chooses the form of index. */
#include "server/config/config.h"
#include "server/registry/links.h"
#include "tests/fuzz/fuzz.h"

static struct request request;
static struct buffer learned;

static bool rewrite(struct index_reader *reader, struct span link, struct buffer *out)
{
    size_t before = out->length;
    struct link_context context = link_context_of(&request, SPAN(""));
    if (reader->base.length > 0)
        url_parse(SPAN("https://a.test/b/other/"), &context.base);
    bool has_written = link_rewrite(&context, link, out);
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

static void learn(struct index_reader *reader, const struct listed_file *file)
{
    buffer_add(&learned, file->name);
    buffer_add(&learned, file->version);
    digest_write_hex(&learned, &file->digest);
}

static const struct index_format *format_chosen_by(uint8_t byte)
{
    static const struct {
        enum registry_kind_id kind;
        const char *path;
    } indexes[] = {
        {KIND_apt, "/Release"},  {KIND_apt, "/Packages"},     {KIND_rpm, "/repodata/repomd.xml"},
        {KIND_maven, "/a.sha1"}, {KIND_cargo, "/1/a"},        {KIND_pypi, "/a/"},
        {KIND_npm, "/a"},        {KIND_cargo, "/config.json"}};
    size_t chosen = byte % (sizeof indexes / sizeof *indexes);
    return &kind_classify(&(struct registry){.kind = indexes[chosen].kind},
                          span_from(indexes[chosen].path))
                .index->format;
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
    static struct registry_request state;
    static const struct config *config;
    config = config_load(&(struct config_source){NULL, 2, overrides});
    assert(!config->error);
    kinds_compile();
    state = (struct registry_request){
        .target = {.registry = config->registries.items, .path = path_ordinary()},
        .came_to_gateway_address = true,
        .base = SPAN("http://g/pypi")};
    request.feature_states[registry_feature.index] = &state;
    url_parse(SPAN("https://a.test/b/simple/c/"), &request.url);
}

static bool is_stored(struct trimmer *trimmer, struct span link)
{
    return link.length % 2;
}

/* Trimming has no invariant for malformed text, but the sanitizers watch it. */
static void trim(uint8_t byte, struct span text, struct buffer *out)
{
    static trim_function *const functions[] = {cargo_trim, go_trim, maven_trim, npm_trim,
                                               pypi_trim};
    struct trimmer trimmer = {.is_stored = is_stored, .package = SPAN("/a/b"), .config_text = text};
    out->length = 0;
    functions[byte % (sizeof functions / sizeof *functions)](&trimmer, text, out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct buffer whole;
    static struct buffer in_pieces;
    if (size == 0)
        return 0;
    if (!registry_request(&request))
        prepare_request();
    const struct index_format *format = format_chosen_by(data[0]);
    struct span text = span_of_input(data + 1, size - 1);
    read_index((struct index_reader){format, rewrite, learn}, text, SIZE_MAX, &whole);
    read_index((struct index_reader){format, rewrite, learn}, text, 1 + size % 7, &in_pieces);
    assert(span_equals(buffer_span(&whole), buffer_span(&in_pieces)));
    read_index((struct index_reader){format, leave, learn}, text, 1 + size % 29, &whole);
    whole.length -= learned.length;
    assert(span_equals(buffer_span(&whole), format->has_links ? text : SPAN("")));
    trim(data[0], text, &whole);
    return 0;
}
