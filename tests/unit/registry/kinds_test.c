/* What the URLs of the public registries are, and their keys. */
#include "server/registry/target.h"
#include "tests/support/process.h"
#include "tests/support/testing.h"

#define HEX "00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff"
#define DEBIAN "http://deb.debian.org/debian"
#define FEDORA "https://dl.fedoraproject.org/pub/os"
#define HUB "https://registry-1.docker.io/v2"
#define CENTRAL "https://repo.maven.apache.org/maven2"
#define NPM "https://registry.npmjs.org"

static struct config *load(const char *contents)
{
    const char *folder = make_scratch();
    write_text_file(text("%s/conf", folder), contents);
    struct config *config = config_load(&(struct config_source){.path = text("%s/conf", folder)});
    remove_scratch(folder);
    return config;
}

static int load_every_kind(void **state)
{
    kinds_compile();
    *state = load("[registry apt]\n[registry rpm]\n[registry pypi]\n[registry npm]\n"
                  "[registry oci]\n[registry go]\n[registry cargo]\n[registry maven]\n");
    return 0;
}

static int free_config(void **state)
{
    config_free(*state);
    return 0;
}

static struct target target_at(const struct config *config, const char *written)
{
    struct url url;
    assert_null(url_parse(span_from(written), &url));
    return target_of(config, &url);
}

static void each_url_has_its_class(void **state)
{
    static const struct {
        const char *url;
        enum path_class class;
    } rows[] = {
        {DEBIAN "/dists/stable/InRelease", CLASS_INDEX},
        {DEBIAN "/dists/stable/main/binary-amd64/by-hash/SHA256/" HEX, CLASS_DIGEST},
        {DEBIAN "/dists/stable/main/source/Sources.xz", CLASS_INDEX},
        {DEBIAN "/pool/main/g/gcc/g%2b%2b_12_amd64.deb", CLASS_FILE},
        {DEBIAN "/README", CLASS_OTHER},
        {FEDORA "/repodata/repomd.xml", CLASS_INDEX},
        {FEDORA "/repodata/" HEX "-primary.xml.zst", CLASS_DIGEST},
        {FEDORA "/Packages/a/a-1-1.fc40.noarch.rpm", CLASS_FILE},
        {"https://pypi.org/simple/zope-zip/", CLASS_INDEX},
        {"https://files.pythonhosted.org/packages/a/b/a-1-py3-none-any.whl.metadata", CLASS_FILE},
        {NPM "/@a%2fb", CLASS_INDEX},
        {NPM "/a.tgz", CLASS_INDEX},
        {NPM "/@a/b/-/b-1.0.0.tgz", CLASS_FILE},
        {NPM "/tarballs/b-1.0.0.tgz", CLASS_FILE},
        {NPM "/-/whoami", CLASS_OTHER},
        {HUB "/", CLASS_PING},
        {HUB "/a/blobs/manifests/latest?ns=docker.io", CLASS_INDEX},
        {HUB "/a/blobs/sha256:" HEX, CLASS_DIGEST},
        {HUB "/a/blobs/uploads/1", CLASS_OTHER},
        {HUB "/_catalog", CLASS_OTHER},
        {"https://auth.docker.io/token?service=a", CLASS_TOKEN},
        {"https://proxy.golang.org/a.org/b/@v/list", CLASS_INDEX},
        {"https://proxy.golang.org/a.org/b/@v/v1.2.info", CLASS_INDEX},
        {"https://proxy.golang.org/a.org/b/@v/v1.2.3.zip", CLASS_FILE},
        {"https://sum.golang.org/latest", CLASS_INDEX},
        {"https://index.crates.io/se/rd/serde", CLASS_INDEX},
        {"https://static.crates.io/crates/serde/1.0.0/download", CLASS_FILE},
        {"https://static.crates.io/serde/1.0.0.crate", CLASS_FILE},
        {"https://crates.io/api/v1/crates?q=a", CLASS_OTHER},
        {CENTRAL "/a/b/maven-metadata.xml.sha1", CLASS_INDEX},
        {CENTRAL "/a/b/1-SNAPSHOT/b-1-SNAPSHOT.jar", CLASS_INDEX},
        {CENTRAL "/a/b/1/b-1.jar", CLASS_FILE},
        {CENTRAL "/a/b/1/b-1.jar.sha256", CLASS_INDEX},
        {CENTRAL "x/a/b/1/b-1.jar", CLASS_OTHER},
        {"https://pypi.org:444/simple/a/", CLASS_OTHER},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_row(target_at(*state, rows[i].url).path.class == rows[i].class, rows[i].url);
}

static void a_file_has_one_key(void **state)
{
    static const char *const rows[][2] = {
        {"https://deb.debian.org/debian/pool/a.deb", DEBIAN "/pool/a.deb"},
        {"https://registry.yarnpkg.com/a/-/a-1.tgz", NPM "/a/-/a-1.tgz"},
        {"https://registry.yarnpkg.com/a", "https://registry.yarnpkg.com/a"},
        {HUB "/a/b/blobs/sha256:" HEX "?ns=docker.io", HUB "/blobs/sha256:" HEX},
        {HUB "/a/tags/list?ns=docker.io&n=1", HUB "/a/tags/list?n=1"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct target target = target_at(*state, rows[i][0]);
        struct buffer key = {0};
        target_write_key(&key, &target);
        assert_string_equal(buffer_text(&key), rows[i][1]);
        buffer_free(&key);
    }
}

static void a_section_that_cannot_work_is_refused(void **state)
{
    static const char *const rows[][2] = {
        {"[registry hub]\n", "needs a kind"},
        {"[registry setup]\nkind = npm\n", "needs another name"},
        {"[registry npm]\n[registry yarn]\nkind = npm\n", "same upstream as [registry npm]"},
        {"[registry npm]\nupstream = ftp://a\n", "upstream"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct config *config = load(rows[i][0]);
        assert_contains(config->error, rows[i][1]);
        config_free(config);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_url_has_its_class),
        cmocka_unit_test(a_file_has_one_key),
        cmocka_unit_test(a_section_that_cannot_work_is_refused),
    };
    return cmocka_run_group_tests(tests, load_every_kind, free_config);
}
