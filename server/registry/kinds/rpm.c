/* The repositories of dnf and yum. */
#include "server/registry/kinds/kind.h"

/* In both repomd.xml and primary.xml, a file's <checksum> comes before its <location>. */
static void read_repodata_tag(struct index_reader *reader, struct markup_tag *tag)
{
    reader->markup.text_is_digest = span_equals(tag->name, SPAN("checksum"));
    if (!span_equals(tag->name, SPAN("location")))
        return;
    buffer_add(&reader->name, markup_attribute(tag, "href"));
    index_end_file(reader);
}

static const struct index_type repodata = {
    .format.read_tag = read_repodata_tag, .lists_files = true, .root_before = "/repodata/"};
static const struct index_type unreadable = {.lists_unreadably = true};

static const struct set_type set = {.signed_indexes = (const char *const[]){"repomd.xml", NULL},
                                    .signatures = (const char *const[]){"repomd.xml.asc", NULL},
                                    .signed_index_format.read_tag = read_repodata_tag,
                                    .root = "../"};

/* Access is granted to a whole repository. */
#define REPODATA "^(?<package>.*/)repodata/"
#define PRIMARY_XML "primary\\.xml(\\.(gz|xz|zst))?$"

static const struct path_rule paths[] = {
    {.pattern = REPODATA HEX_DIGEST "-" PRIMARY_XML, .class = PATH_DIGEST, .index = &repodata},
    {.pattern = REPODATA HEX_DIGEST "-primary\\.[^/]+$",
     .class = PATH_DIGEST,
     .index = &unreadable},
    {.pattern = REPODATA HEX_DIGEST "-[^/]+$", .class = PATH_DIGEST},
    {.pattern = "^(?=(?<package>.*/)Packages/|).*\\.d?rpm$", .class = PATH_FILE},
    {.pattern = REPODATA "(repomd\\.xml$|[^/]*" PRIMARY_XML ")",
     .class = PATH_INDEX,
     .index = &repodata},
    {.pattern = REPODATA "[^/]*primary\\.[^/]+$", .class = PATH_INDEX, .index = &unreadable},
    {.pattern = REPODATA "|GPG-KEY", .class = PATH_INDEX},
    {0},
};

const struct registry_kind rpm_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA256,
    .set = &set,
    .setup = &rpm_setup,
};
