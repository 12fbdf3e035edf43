/* Reading indexes, however they are cut into pieces. */
#include "server/registry/kinds/kind.h"
#include "tests/support/testing.h"

#define HEX20 "0123456789abcdef0123456789abcdef01234567"
#define HEX32 "00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff"
#define INTEGRITY                                                                                  \
    "sha512-/"                                                                                     \
    "wAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=="

/* The format that a kind gives to a path. */
#define FORMAT_OF(name, path)                                                                      \
    (&kind_classify(&(struct registry){.kind = KIND_##name}, SPAN(path)).index->format)
#define SIMPLE_PAGE FORMAT_OF(pypi, "/simple/a/")
#define PACKUMENT FORMAT_OF(npm, "/a")

static const char *learned;

static bool put_in_brackets(struct index_reader *reader, struct span link, struct buffer *out)
{
    buffer_printf(out, "[%.*s]", SPAN_ARGS(link));
    return true;
}

static void on_file(struct index_reader *reader, const struct listed_file *file)
{
    learned = text("%s%.*s", learned, SPAN_ARGS(file->name));
    if (file->version.length > 0)
        learned = text("%s@%.*s", learned, SPAN_ARGS(file->version));
    learned = file->digest.algorithm
                  ? text("%s=%zu:%02x ", learned, file->digest.length, file->digest.bytes[0])
                  : text("%s ", learned);
}

static const char *read_in_pieces(const struct index_format *format, const char *input,
                                  struct random *random)
{
    struct index_reader reader = {.format = format, .rewrite = put_in_brackets, .on_file = on_file};
    struct buffer out = {0};
    learned = "";
    for (struct span rest = span_from(input), piece; rest.length > 0;
         rest = span_after(rest, piece.length)) {
        piece = span_at_most(rest, 1 + random_below(random, 1U << random_below(random, 12)));
        index_read(&reader, piece, &out);
    }
    index_end(&reader, &out);
    index_close(&reader);
    const char *output = text("%s", buffer_text(&out));
    buffer_free(&out);
    return output;
}

static void check(const struct index_format *format, const char *input, const char *output,
                  const char *digests)
{
    for (uint64_t seed = 1; seed <= 50; seed++) {
        assert_string_equal(read_in_pieces(format, input, &(struct random){scramble(seed)}),
                            output);
        assert_string_equal(learned, digests);
    }
}

static void links_are_found_in_html_as_people_write_it(void **state)
{
    check(SIMPLE_PAGE, "<a href=\"a.whl#sha256=" HEX32 "\">href=b</a>",
          "<a href=\"[a.whl]#sha256=" HEX32 "\">href=b</a>", "a.whl=32:00 ");
    check(SIMPLE_PAGE, "<A data-requires-python='>=3' data-href=x\nHREF = 'a'><a href=b>",
          "<A data-requires-python='>=3' data-href=x\nHREF = '[a]'><a href=[b]>", "a b ");
    check(SIMPLE_PAGE,
          "<link href=a> it's <a name=b><a href=", "<link href=a> it's <a name=b><a href=", "");
}

static void links_are_found_in_json_only_where_they_belong(void **state)
{
    check(SIMPLE_PAGE,
          " {\"files\": [{\"hashes\": {\"sha256\": \"" HEX32 "\"}, \"url\": \"a\\/b\"}]}",
          " {\"files\": [{\"hashes\": {\"sha256\": \"" HEX32 "\"}, \"url\": \"[a/b]\"}]}",
          "a/b=32:00 ");
    check(SIMPLE_PAGE,
          "{\"core-metadata\": {\"sha256\": \"" HEX32
          "\"}, \"url\": \"a\", \"b\": [\"url\", \"c\"]}",
          "{\"core-metadata\": {\"sha256\": \"" HEX32
          "\"}, \"url\": \"[a]\", \"b\": [\"url\", \"c\"]}",
          "a a.metadata=32:00 ");
    check(PACKUMENT,
          "{\"readme\": \"\\\"tarball\\\": \\\"x\\\\\", \"tarball\": \"y\", \"dist\": "
          "{\"integrity\": "
          "\"" INTEGRITY "\", \"shasum\": \"" HEX20 "\", \"tarball\": \"z\"}}",
          "{\"readme\": \"\\\"tarball\\\": \\\"x\\\\\", \"tarball\": \"y\", \"dist\": "
          "{\"integrity\": "
          "\"" INTEGRITY "\", \"shasum\": \"" HEX20 "\", \"tarball\": \"[z]\"}}",
          "z=64:ff ");
    check(FORMAT_OF(cargo, "/config.json"), "{\"dl\": \"a/{crate}\", \"api\": null}",
          "{\"dl\": \"[a/{crate}]\", \"api\": null}", "a/{crate} ");
}

static void digests_are_learned_from_each_form(void **state)
{
    check(FORMAT_OF(apt, "/Release"),
          "SHA1:\n " HEX20 " 1 a\nSHA256:\r\n " HEX32 "    12 main/Packages\r\n", "",
          "main/Packages=32:00 ");
    check(FORMAT_OF(apt, "/Packages"), "Filename: a.deb\n\nSHA256: " HEX32 "\nFilename: b.deb", "",
          "a.deb b.deb=32:00 ");
    check(FORMAT_OF(rpm, "/repodata/repomd.xml"),
          "<checksum type=\"sha256\">" HEX32 "</checksum><open-checksum>" HEX20
          "</open-checksum><location href=\"a.rpm\"/>",
          "", "a.rpm=32:00 ");
    check(FORMAT_OF(cargo, "/1/a"),
          "{\"name\":\"a\",\"vers\":\"1.0.0\",\"deps\":[{\"name\":\"b\"}],\"cksum\":\"" HEX32
          "\"}\n",
          "", "a@1.0.0=32:00 ");
    check(FORMAT_OF(maven, "/a.jar.sha1"), HEX20 "  a.jar", "", "=20:01 ");
}

static void what_is_too_long_or_too_deep_passes_unchanged(void **state)
{
    const char *link = text_repeat("a", INDEX_HELD_MAX + 1);
    check(SIMPLE_PAGE, text("<a href=%s><a href=b>", link), text("<a href=%s><a href=[b]>", link),
          "b ");
    check(SIMPLE_PAGE, text("{\"url\":\"%s\",\"url\":\"b\"}", link),
          text("{\"url\":\"%s\",\"url\":\"[b]\"}", link), "b ");
    const char *deep = text("%s{\"tarball\":\"a\"", text_repeat("{\"dist\":", 1000));
    check(PACKUMENT, deep, deep, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(links_are_found_in_html_as_people_write_it),
        cmocka_unit_test(links_are_found_in_json_only_where_they_belong),
        cmocka_unit_test(digests_are_learned_from_each_form),
        cmocka_unit_test(what_is_too_long_or_too_deep_passes_unchanged),
    };
    kinds_compile();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
