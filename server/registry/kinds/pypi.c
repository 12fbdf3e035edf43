/* Python's simple repository API, in HTML (PEP 503) and JSON (PEP 691), with PEP 658's metadata. */
#include "server/registry/kinds/kind.h"

static void read_page_tag(struct index_reader *reader, struct markup_tag *tag)
{
    bool is_base = span_matches(tag->name, SPAN("base"));
    if (!is_base && !span_matches(tag->name, SPAN("a")))
        return;
    struct span fragment = markup_attribute(tag, "href");
    if (!fragment.data)
        return;
    struct span link = span_cut(&fragment, '#');
    markup_rewrite_link(reader, tag, link);
    if (is_base) {
        buffer_add(&reader->base, reader->base.length == 0 ? link : SPAN(""));
        return;
    }
    struct span metadata = markup_attribute(tag, "data-core-metadata");
    metadata = metadata.data ? metadata : markup_attribute(tag, "data-dist-info-metadata");
    /* A client asks for a link's query with the entities decoded. */
    for (struct span rest = link; rest.length > 0; span_skip(&rest, SPAN("amp;"))) {
        bool has_more = span_contains(rest, '&');
        buffer_add(&reader->name, span_cut(&rest, '&'));
        buffer_add_text(&reader->name, has_more ? "&" : "");
    }
    reader->digest = digest_from_named(fragment);
    reader->companion_digest = digest_from_named(metadata.data ? metadata : SPAN(""));
    index_end_file(reader);
}

#define MEMBER(in, name, as)                                                                       \
    {                                                                                              \
        .parent = (in), .key = (name), .role = (as)                                                \
    }
#define DIGESTS_IN(in, as)                                                                         \
    MEMBER(in, "md5", as), MEMBER(in, "sha1", as), MEMBER(in, "sha256", as),                       \
        MEMBER(in, "sha512", as)

static const struct json_member page_members[] = {
    {.parent = NULL, .key = "url", .role = JSON_LINK},
    DIGESTS_IN("hashes", JSON_NESTED_DIGEST),
    DIGESTS_IN("digests", JSON_NESTED_DIGEST),
    DIGESTS_IN("core-metadata", JSON_COMPANION_DIGEST),
    DIGESTS_IN("dist-info-metadata", JSON_COMPANION_DIGEST),
    {0},
};

static const struct index_type page = {
    .format = {.read_tag = read_page_tag,
               .json_members = page_members,
               .has_links = true,
               .companion_suffix = ".metadata"},
    .lists_files = true,
    .varies_by_accept = true,
    .may_be_html = true,
    .trim = pypi_trim,
};

#define ARCHIVE "\\.(zip|t[bglx]z|tar(\\.\\w+)?|exe|msi|rpm)" SUFFIX
#define SUFFIX "(?<suffix>\\.metadata|\\.asc|)$"

static const struct path_rule paths[] = {
    /* A project's name has no '-' in a wheel's name. In an archive's, the version ends it. */
    {.pattern = "/(?<package>[^/-]*+)-[^/]*\\.(whl|egg)" SUFFIX, .class = PATH_FILE},
    {.pattern = "/(?=[^/]*+$)(?=(?<package>[^/]+)-v?\\d|)[^/-]*+-[^/]*" ARCHIVE,
     .class = PATH_FILE},
    {.pattern = "/pypi/(?<package>[^/]+)(/[^/]+)?/json/?$", .class = PATH_INDEX, .index = &page},
    {.pattern = "/(?<package>[^/]+)/index\\.html$", .class = PATH_INDEX, .index = &page},
    {.pattern = "/(?<package>[^/]++)/?$|$", .class = PATH_INDEX, .index = &page},
    {0},
};

const struct registry_kind pypi_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA256,
    .folds_names = true,
    .setup = &pypi_setup,
};
