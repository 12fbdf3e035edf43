/* Trimming each kind of index to what is stored. */
#include <jansson.h>

#include "server/registry/kinds/kind.h"
#include "tests/support/testing.h"

/* The links that count as stored, each between spaces. */
static const char *stored_links;

static bool is_stored(struct trimmer *trimmer, struct span link)
{
    return strstr(stored_links, text(" %.*s ", SPAN_ARGS(link))) != NULL;
}

static struct trimmer last;

static const char *trim(trim_function *function, const char *index, const char *links,
                        const char *config_text)
{
    struct buffer out = {0};
    stored_links = text(" %s ", links);
    last = (struct trimmer){.is_stored = is_stored,
                            .package = SPAN("/org/demo"),
                            .config_text = span_from(config_text)};
    function(&last, span_from(index), &out);
    const char *result = text("%s", buffer_text(&out));
    buffer_free(&out);
    return result;
}

static void a_page_offers_stored_files_and_only_their_stored_metadata(void **state)
{
    assert_string_equal(
        trim(pypi_trim,
             "<p><a href='a' data-core-metadata='1'>a</a> <A HREF=\"b\" x='>'>b</A> "
             "<a href='c' data-core-metadata='1'>c</a>",
             "a a.metadata c", ""),
        "<p><a href='a' data-core-metadata='1'>a</a>  "
        "<a href='c' data-unstored-data-core-metadata='1'>c</a>");
    assert_string_equal(
        trim(pypi_trim,
             "{\"files\": [{\"url\": \"x\\/a\", \"core-metadata\": {\"s\": \"1\"}}, {\"url\": "
             "\"b\"}, {\"url\": \"c\", \"core-metadata\": true}], \"name\": \"a,b\"}",
             "x/a c c.metadata", ""),
        "{\"files\":[{\"url\": \"x\\/a\"},{\"url\": \"c\",\"core-metadata\": true}],"
        "\"name\": \"a,b\"}");
    assert_int_equal(last.kept, 2);
}

static const char *npm_version(const char *version)
{
    return text("\"%1$s\":{\"dist\":{\"tarball\":\"%1$s\"}}", version);
}

static void latest_moves_to_the_newest_stored_release(void **state)
{
    const char *packument =
        text("{\"dist-tags\":{\"latest\":\"3.0.0\",\"old\":\"1.9.0\",\"next\":\"3.0.0\"},"
             "\"versions\":{%s,%s,%s,%s}}",
             npm_version("1.10.0"), npm_version("1.9.0"), npm_version("2.0.0-rc.1"),
             npm_version("3.0.0"));
    assert_string_equal(
        trim(npm_trim, packument, "1.9.0 1.10.0 2.0.0-rc.1", ""),
        text("{\"versions\":{%s,%s,%s},\"dist-tags\":{\"latest\":\"1.10.0\",\"old\":\"1.9.0\"}}",
             npm_version("1.10.0"), npm_version("1.9.0"), npm_version("2.0.0-rc.1")));
    assert_int_equal(last.withheld, 1);
}

static const char *crate(const char *version, const char *yanked)
{
    return text("{\"name\":\"Demo\",\"vers\":\"%s\",\"yanked\":%s}\n", version, yanked);
}

static void a_crate_is_yanked_only_where_a_stored_one_can_replace_it(void **state)
{
    const char *versions[] = {"0.1.0", "0.2.0", "0.2.1", "1.0.0"};
    const char *yanked[] = {"false", "false", "true", "true"};
    const char *index = "";
    const char *expected = "";
    for (size_t i = 0; i < COUNT_OF(versions); i++) {
        index = text("%s%s", index, crate(versions[i], "false"));
        expected = text("%s%s", expected, crate(versions[i], yanked[i]));
    }
    assert_string_equal(trim(cargo_trim, index, "d/Demo/0.2.0/download", "{\"dl\": \"d\"}"),
                        expected);
    assert_string_equal(trim(cargo_trim, index, "de/mo/Demo-0.2.0",
                             "{\"dl\": \"{lowerprefix}/{crate}-{version}\"}"),
                        expected);
}

static void go_and_maven_list_the_stored_versions(void **state)
{
    const char *metadata = "<m><version>9</version><latest>3</latest><release>3</release><versions>"
                           "\n<version>1</version>\n<version>2</version>\n<version>3</version>"
                           "</versions></m>";
    const char *only = "<m><version>9</version><latest>%1$d</latest><release>%1$d</release>"
                       "<versions><version>%1$d</version></versions></m>";
    assert_string_equal(trim(go_trim, "v1\r\nv2 2024\nv3", "v1.zip v2.zip", ""), "v1\nv2 2024\n");
    assert_string_equal(trim(maven_trim, metadata,
                             "./1/demo-1.jar ./1/demo-1.pom ./2/demo-2.pom ./3/demo-3.jar", ""),
                        text(only, 1));
    assert_string_equal(trim(maven_trim, metadata, "./2/demo-2.pom", ""), text(only, 2));
}

/* Jansson is the judge of what a packument, with strings that look like JSON, holds. */
static void a_trimmed_packument_is_json_with_just_the_stored_versions(void **state)
{
    static const char *const awkward[] = {"}", "\"],", "\\", "a:b,{", "\\\"", "["};
    struct random random = random_seeded(1);
    for (int round = 0; round < 300; round++) {
        json_t *versions = json_object();
        json_t *expected = json_object();
        const char *links = "";
        for (int i = 0; i < 6; i++) {
            const char *name = text("1.%d.0", i);
            json_t *version = json_pack("{s[ss] s{ss}}", "notes",
                                        awkward[random_below(&random, COUNT_OF(awkward))], "x",
                                        "dist", "tarball", name);
            json_object_set_new(versions, name, version);
            if (random_below(&random, 2)) {
                json_object_set(expected, name, version);
                links = text("%s %s", links, name);
            }
        }
        json_t *whole = json_pack("{so}", "versions", versions);
        const char *index = text_keep(json_dumps(whole, round % 2 ? JSON_INDENT(2) : JSON_COMPACT));
        json_t *trimmed = json_loads(trim(npm_trim, index, links, ""), 0, NULL);
        assert_row(json_equal(json_object_get(trimmed, "versions"), expected), index);
        /* Text that is cut anywhere must be safe to read. */
        const char *part = text("%.*s", (int)random_below(&random, (uint32_t)strlen(index)), index);
        trim(npm_trim, part, links, "");
        trim(pypi_trim, part, links, "");
        trim(cargo_trim, part, links, part);
        json_decref(whole);
        json_decref(expected);
        json_decref(trimmed);
        text_forget();
    }
}

static void accept_is_read_with_wildcards_and_weights(void **state)
{
    static const struct {
        const char *accept;
        enum acceptance expected;
    } rows[] = {{"", ACCEPTED_BY_WILDCARD},
                {"text/html, application/JSON;q=0.1", ACCEPTED_BY_NAME},
                {"text/html, */*; q=0.8", ACCEPTED_BY_WILDCARD},
                {"application/*", ACCEPTED_BY_WILDCARD},
                {"text/*", NOT_ACCEPTED},
                {"*/*, application/json; q=0.0", NOT_ACCEPTED},
                {"application/json-seq", NOT_ACCEPTED}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct head head = {0};
        assert_true(head_add_field(&head, SPAN("Accept"), span_from(rows[i].accept)));
        assert_row(acceptance_of(&head, SPAN("application/json; charset=utf-8")) ==
                       rows[i].expected,
                   rows[i].accept);
        head_free(&head);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_page_offers_stored_files_and_only_their_stored_metadata),
        cmocka_unit_test(latest_moves_to_the_newest_stored_release),
        cmocka_unit_test(a_crate_is_yanked_only_where_a_stored_one_can_replace_it),
        cmocka_unit_test(go_and_maven_list_the_stored_versions),
        cmocka_unit_test(a_trimmed_packument_is_json_with_just_the_stored_versions),
        cmocka_unit_test(accept_is_read_with_wildcards_and_weights),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
