/* Maven's repositories. No index gives digests, but each file has checksum files beside it. */
#include "server/registry/kinds/kind.h"

#define SHA1_FIELD "X-Checksum-SHA1"

static void read_checksum_line(struct index_reader *reader, struct span line)
{
    line = span_trim(line);
    struct listed_file file = {.name = SPAN(""), .digest = digest_from_hex(span_cut(&line, ' '))};
    if (file.digest.algorithm)
        reader->on_file(reader, &file);
}

static const struct index_type checksum = {
    .format.read_line = read_checksum_line, .lists_files = true, .is_checksum_file = true};

static const struct index_type metadata = {.trim = maven_trim};

/* A file lies in /GROUP/ARTIFACT/VERSION/. */
#define IN_ARTIFACT "^(?=(?<package>.*)/[^/]++/[^/]++$|)"

static const struct path_rule paths[] = {
    {.pattern = "^(?<package>.*)/maven-metadata\\.xml$", .class = PATH_INDEX, .index = &metadata},
    {.pattern = "^(?<package>.*)/maven-metadata[^/]*$", .class = PATH_INDEX},
    {.pattern = "/archetype-catalog[^/]*$|-SNAPSHOT[^/]*$|/\\.(meta|index)/|/$",
     .class = PATH_INDEX},
    {.pattern = IN_ARTIFACT ".*(?<suffix>\\.(md5|sha1|sha256|sha512))$",
     .class = PATH_INDEX,
     .index = &checksum},
    {.pattern = IN_ARTIFACT ".*?(?<suffix>\\.asc|)$", .class = PATH_FILE},
    {0},
};

static struct digest stated_digest(const struct head *reply, const struct path_info *path)
{
    return digest_from_hex(head_value_named(reply, SHA1_FIELD));
}

const struct registry_kind maven_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA1,
    .stated_digest = stated_digest,
    .digests_are_advisory = true,
    .sha1_field = SHA1_FIELD,
    .setup = &maven_setup,
};
