/* Reading indexes, however they are cut into pieces. */
#include "server/registry/index/reader.h"
#include "tests/support/testing.h"

#define HEX20 "0123456789abcdef0123456789abcdef01234567"
#define HEX32 "00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff"
#define INTEGRITY                                                                                  \
    "sha512-/"                                                                                     \
    "wAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=="

static const char *learned;

static bool put_in_brackets(struct index_reader *reader, struct span link, struct buffer *out)
{
    buffer_printf(out, "[%.*s]", SPAN_ARGS(link));
    return true;
}

static void learn(struct index_reader *reader, struct span name, const struct digest *digest)
{
    learned = digest->algorithm ? text("%s%.*s=%zu:%02x ", learned, SPAN_ARGS(name), digest->length,
                                       digest->bytes[0])
                                : text("%s%.*s ", learned, SPAN_ARGS(name));
}

static const char *read_in_pieces(enum index_form form, const char *input, struct random *random)
{
    struct index_reader reader = {form, put_in_brackets, learn};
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

static void check(enum index_form form, const char *input, const char *output, const char *digests)
{
    for (uint64_t seed = 1; seed <= 50; seed++) {
        assert_string_equal(read_in_pieces(form, input, &(struct random){scramble(seed)}), output);
        assert_string_equal(learned, digests);
    }
}

static void links_are_found_in_html_as_people_write_it(void **state)
{
    check(FORM_SIMPLE, "<a href=\"a.whl#sha256=" HEX32 "\">href=b</a>",
          "<a href=\"[a.whl]#sha256=" HEX32 "\">href=b</a>", "a.whl=32:00 ");
    check(FORM_SIMPLE, "<A data-requires-python='>=3' data-href=x\nHREF = 'a'><a href=b>",
          "<A data-requires-python='>=3' data-href=x\nHREF = '[a]'><a href=[b]>", "a b ");
    check(FORM_SIMPLE,
          "<link href=a> it's <a name=b><a href=", "<link href=a> it's <a name=b><a href=", "");
}

static void links_are_found_in_json_only_where_they_belong(void **state)
{
    check(FORM_SIMPLE,
          " {\"files\": [{\"hashes\": {\"sha256\": \"" HEX32 "\"}, \"url\": \"a\\/b\"}]}",
          " {\"files\": [{\"hashes\": {\"sha256\": \"" HEX32 "\"}, \"url\": \"[a/b]\"}]}",
          "a/b=32:00 ");
    check(FORM_SIMPLE,
          "{\"core-metadata\": {\"sha256\": \"" HEX32
          "\"}, \"url\": \"a\", \"b\": [\"url\", \"c\"]}",
          "{\"core-metadata\": {\"sha256\": \"" HEX32
          "\"}, \"url\": \"[a]\", \"b\": [\"url\", \"c\"]}",
          "a a.metadata=32:00 ");
    check(FORM_PACKUMENT,
          "{\"readme\": \"\\\"tarball\\\": \\\"x\\\\\", \"tarball\": \"y\", \"dist\": "
          "{\"integrity\": "
          "\"" INTEGRITY "\", \"shasum\": \"" HEX20 "\", \"tarball\": \"z\"}}",
          "{\"readme\": \"\\\"tarball\\\": \\\"x\\\\\", \"tarball\": \"y\", \"dist\": "
          "{\"integrity\": "
          "\"" INTEGRITY "\", \"shasum\": \"" HEX20 "\", \"tarball\": \"[z]\"}}",
          "z=64:ff ");
    check(FORM_CARGO_CONFIG, "{\"dl\": \"a/{crate}\", \"api\": null}",
          "{\"dl\": \"[a/{crate}]\", \"api\": null}", "a/{crate} ");
}

static void digests_are_learned_from_each_form(void **state)
{
    check(FORM_RELEASE, "SHA1:\n " HEX20 " 1 a\nSHA256:\r\n " HEX32 "    12 main/Packages\r\n", "",
          "main/Packages=32:00 ");
    check(FORM_PACKAGES, "Filename: a.deb\n\nSHA256: " HEX32 "\nFilename: b.deb", "",
          "a.deb b.deb=32:00 ");
    check(FORM_REPODATA,
          "<checksum type=\"sha256\">" HEX32 "</checksum><open-checksum>" HEX20
          "</open-checksum><location href=\"a.rpm\"/>",
          "", "a.rpm=32:00 ");
    check(FORM_CRATE,
          "{\"name\":\"a\",\"vers\":\"1.0.0\",\"deps\":[{\"name\":\"b\"}],\"cksum\":\"" HEX32
          "\"}\n",
          "", "a-1.0.0=32:00 ");
    check(FORM_CHECKSUM, HEX20 "  a.jar", "", "=20:01 ");
}

static void what_is_too_long_or_too_deep_passes_unchanged(void **state)
{
    const char *link = text_repeat("a", INDEX_HELD_MAX + 1);
    check(FORM_SIMPLE, text("<a href=%s><a href=b>", link), text("<a href=%s><a href=[b]>", link),
          "b ");
    check(FORM_SIMPLE, text("{\"url\":\"%s\",\"url\":\"b\"}", link),
          text("{\"url\":\"%s\",\"url\":\"[b]\"}", link), "b ");
    const char *deep = text("%s{\"tarball\":\"a\"", text_repeat("{\"dist\":", 1000));
    check(FORM_PACKUMENT, deep, deep, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(links_are_found_in_html_as_people_write_it),
        cmocka_unit_test(links_are_found_in_json_only_where_they_belong),
        cmocka_unit_test(digests_are_learned_from_each_form),
        cmocka_unit_test(what_is_too_long_or_too_deep_passes_unchanged),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
