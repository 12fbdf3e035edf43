/* Debian's repository format. */
#include "server/registry/kinds/kind.h"

static struct span cut_word(struct span *line)
{
    *line = span_trim(*line);
    return span_cut(line, ' ');
}

/* A Release lists files as " DIGEST SIZE PATH", once for each algorithm. This reports the lines
 * whose algorithm is SHA-256, or else `also`. */
static void read_list_line(struct index_reader *reader, struct span line, enum algorithm also)
{
    if (!span_starts_with(line, SPAN(" ")))
        return;
    reader->digest = digest_from_hex(cut_word(&line));
    cut_word(&line);
    if (reader->digest.algorithm == ALGORITHM_SHA256 || reader->digest.algorithm == also)
        buffer_add(&reader->name, span_trim(line));
    index_end_file(reader);
}

static void read_release_line(struct index_reader *reader, struct span line)
{
    read_list_line(reader, line, ALGORITHM_SHA256);
}

/* apt asks for a list by the strongest digest that the Release gives. */
static void read_release_line_for_set(struct index_reader *reader, struct span line)
{
    read_list_line(reader, line, ALGORITHM_SHA512);
}

static void write_path_by_hash(struct buffer *out, const struct listed_file *list)
{
    struct span folder = list->name;
    while (folder.length > 0 && folder.data[folder.length - 1] != '/')
        folder.length--;
    buffer_printf(out, "%.*sby-hash/SHA%zu/", SPAN_ARGS(folder), 8 * list->digest.length);
    digest_write_hex(out, &list->digest);
}

static const struct set_type set = {.signed_indexes =
                                        (const char *const[]){"InRelease", "Release", NULL},
                                    .signatures = (const char *const[]){"Release.gpg", NULL},
                                    .signed_index_format.read_line = read_release_line_for_set,
                                    .root = "./",
                                    .write_path_by_digest = write_path_by_hash};

/* Packages has a paragraph for each file. */
static void read_packages_line(struct index_reader *reader, struct span line)
{
    if (span_skip(&line, SPAN("Filename:"))) {
        reader->name.length = 0;
        buffer_add(&reader->name, span_trim(line));
    } else if (span_skip(&line, SPAN("SHA256:")) ||
               (!reader->digest.algorithm && span_skip(&line, SPAN("SHA512:")))) {
        reader->digest = digest_from_hex(span_trim(line));
    } else if (line.length == 0) {
        index_end_file(reader);
    }
}

static const struct index_type release = {
    .format.read_line = read_release_line, .lists_files = true, .lists_indexes = true};
static const struct index_type packages = {
    .format.read_line = read_packages_line, .lists_files = true, .root_before = "/dists/"};
static const struct index_type unreadable = {.lists_unreadably = true};

/* Access is granted to a whole repository: all that shares one dists and one pool. */
#define IN_REPOSITORY(pattern) "^(?=(?<package>.*?/)(?:dists|pool)/|).*(?:" pattern ")"
#define BY_HASH "/by-hash/SHA\\d+/" HEX_DIGEST "$"

static const struct path_rule paths[] = {
    {.pattern = IN_REPOSITORY("/binary-[^/]+" BY_HASH), .class = PATH_DIGEST, .index = &packages},
    {.pattern = IN_REPOSITORY("/Packages\\.diff" BY_HASH),
     .class = PATH_DIGEST,
     .index = &unreadable},
    {.pattern = IN_REPOSITORY(BY_HASH), .class = PATH_DIGEST},
    {.pattern = IN_REPOSITORY("/by-hash/MD5Sum/[0-9a-f]+$|\\.[ud]?deb$"), .class = PATH_FILE},
    {.pattern = IN_REPOSITORY("/(In)?Release$"), .class = PATH_INDEX, .index = &release},
    {.pattern = IN_REPOSITORY("/Packages(\\.(gz|xz|zst))?$"),
     .class = PATH_INDEX,
     .index = &packages},
    {.pattern = IN_REPOSITORY("/Packages\\.(diff/|(bz2|lzma|lz4)$)"),
     .class = PATH_INDEX,
     .index = &unreadable},
    {.pattern = IN_REPOSITORY("/dists/"), .class = PATH_INDEX},
    /* A flat repository has no dists. */
    {.pattern =
         "/(Release|Packages|Sources|Contents|Translation|[a-z]{2}(_[A-Z]{2})?)([-.][\\w.-]+)?$",
     .class = PATH_INDEX},
    {.pattern = IN_REPOSITORY("\\.(dsc|diff\\.gz|tar\\.\\w+(\\.asc)?)$"), .class = PATH_FILE},
    {0},
};

const struct registry_kind apt_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA256,
    .set = &set,
    .setup = &apt_setup,
};
