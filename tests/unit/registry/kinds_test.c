/* What the URLs of the public registries are, and their keys. */
#include "server/registry/kinds/target.h"
#include "tests/support/process.h"
#include "tests/support/testing.h"

#define HEX "00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff"
#define DEBIAN "http://deb.debian.org/debian"
#define FEDORA "https://dl.fedoraproject.org/pub/os"
#define HUB "https://registry-1.docker.io/v2"
#define CENTRAL "https://repo.maven.apache.org/maven2"
#define WHEELS "https://files.pythonhosted.org/packages/a/b"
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
    return target_classify(target_among_all(config, &url));
}

static void each_url_has_its_class(void **state)
{
    static const struct {
        const char *url;
        enum path_class class;
    } rows[] = {
        {DEBIAN "/dists/stable/InRelease", PATH_INDEX},
        {DEBIAN "/dists/stable/main/binary-amd64/by-hash/SHA256/" HEX, PATH_DIGEST},
        {DEBIAN "/dists/stable/main/source/Sources.xz", PATH_INDEX},
        {DEBIAN "/pool/main/g/gcc/g%2b%2b_12_amd64.deb", PATH_FILE},
        {DEBIAN "/README", PATH_ORDINARY},
        {FEDORA "/repodata/repomd.xml", PATH_INDEX},
        {FEDORA "/repodata/" HEX "-primary.xml.zst", PATH_DIGEST},
        {FEDORA "/Packages/a/a-1-1.fc40.noarch.rpm", PATH_FILE},
        {"https://pypi.org/simple/zope-zip/", PATH_INDEX},
        {"https://files.pythonhosted.org/packages/a/b/a-1-py3-none-any.whl.metadata", PATH_FILE},
        {NPM "/@a%2fb", PATH_INDEX},
        {NPM "/a.tgz", PATH_INDEX},
        {NPM "/@a/b/-/b-1.0.0.tgz", PATH_FILE},
        {NPM "/tarballs/b-1.0.0.tgz", PATH_FILE},
        {NPM "/-/whoami", PATH_ORDINARY},
        {HUB "/", PATH_PING},
        {HUB "/a/blobs/manifests/latest?ns=docker.io", PATH_INDEX},
        {HUB "/a/blobs/sha256:" HEX, PATH_DIGEST},
        {HUB "/a/blobs/uploads/1", PATH_ORDINARY},
        {HUB "/blobs/sha256:" HEX, PATH_RESERVED},
        {HUB "/manifests/sha256:" HEX "?a", PATH_RESERVED},
        {HUB "/_catalog", PATH_ORDINARY},
        {"https://auth.docker.io/token?service=a", PATH_TOKEN},
        {"https://proxy.golang.org/a.org/b/@v/list", PATH_INDEX},
        {"https://proxy.golang.org/a.org/b/@v/v1.2.info", PATH_INDEX},
        {"https://proxy.golang.org/a.org/b/@v/v1.2.3.zip", PATH_FILE},
        {"https://sum.golang.org/latest", PATH_INDEX},
        {"https://index.crates.io/se/rd/serde", PATH_INDEX},
        {"https://static.crates.io/crates/serde/1.0.0/download", PATH_FILE},
        {"https://static.crates.io/serde/1.0.0.crate", PATH_FILE},
        {"https://crates.io/api/v1/crates?q=a", PATH_ORDINARY},
        {CENTRAL "/a/b/maven-metadata.xml.sha1", PATH_INDEX},
        {CENTRAL "/a/b/1-SNAPSHOT/b-1-SNAPSHOT.jar", PATH_INDEX},
        {CENTRAL "/a/b/1/b-1.jar", PATH_FILE},
        {CENTRAL "/a/b/1/b-1.jar.sha256", PATH_INDEX},
        {CENTRAL "x/a/b/1/b-1.jar", PATH_ORDINARY},
        {"https://pypi.org:444/simple/a/", PATH_ORDINARY},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_row(target_at(*state, rows[i].url).path.class == rows[i].class, rows[i].url);
}

static void each_url_has_its_package(void **state)
{
    static const char *const rows[][2] = {
        {DEBIAN "/dists/stable/InRelease", "/debian/"},
        {DEBIAN "/pool/main/g/gcc/gcc_12_amd64.deb", "/debian/"},
        {FEDORA "/repodata/repomd.xml", "/pub/os/"},
        {FEDORA "/Packages/a/a-1-1.fc40.noarch.rpm", "/pub/os/"},
        {"https://pypi.org/simple/Zope.Event/", "zope-event"},
        {"https://pypi.org/simple/a-2b", "a-2b"},
        {"https://pypi.org/pypi/a/1.0/json", "a"},
        {WHEELS "/zope_event-5.0-py3-none-any.whl.metadata", "zope-event"},
        {WHEELS "/python-dateutil-2.8.2.tar.gz", "python-dateutil"},
        {WHEELS "/a-2b-1.0.zip", "a-2b"},
        {NPM "/@a%2fb", "@a/b"},
        {NPM "/@a/b/-/b-1.0.0.tgz", "@a/b"},
        {NPM "/a/a-tag-named-like-a-package", "a"},
        {NPM "/download/@a/b/1.0.0/0011223344556677889900112233445566778899", "@a/b"},
        {NPM "/tarballs/b-c-1.0.0.tgz", "b-c"},
        {HUB "/a/b/tags/list", "a/b"},
        {"https://proxy.golang.org/a.org/b/@v/list", "/a.org/b"},
        {"https://proxy.golang.org/a.org/b/@v/v1.2.3.zip", "/a.org/b"},
        {"https://index.crates.io/se/rd/serde_json", "serde-json"},
        {"https://static.crates.io/crates/Serde_JSON/1.0.0/download", "serde-json"},
        {CENTRAL "/a/b/maven-metadata.xml", "/a/b"},
        {CENTRAL "/a/b/1/b-1.jar", "/a/b"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct target target = target_at(*state, rows[i][0]);
        struct buffer package = {0};
        kind_write_package(&package, target.registry, target.path.package);
        assert_string_equal(buffer_text(&package), rows[i][1]);
        buffer_free(&package);
    }
}

static void a_file_has_one_key(void **state)
{
    static const char *const rows[][2] = {
        {"https://deb.debian.org/debian/pool/a.deb", DEBIAN "/pool/a.deb"},
        {"https://registry.yarnpkg.com/a/-/a-1.tgz", NPM "/a/-/a-1.tgz"},
        {"https://registry.yarnpkg.com/a", "https://registry.yarnpkg.com/a"},
        {HUB "/a/b/blobs/sha256:" HEX, HUB "/blobs/sha256:" HEX},
        {HUB "/a/tags/list?n=1", HUB "/a/tags/list?n=1"},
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
        {"[registry oci]\nnamespaces = https://ghcr.io\n", "a host with an optional port"},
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
        cmocka_unit_test(each_url_has_its_package),
        cmocka_unit_test(a_file_has_one_key),
        cmocka_unit_test(a_section_that_cannot_work_is_refused),
    };
    return cmocka_run_group_tests(tests, load_every_kind, free_config);
}
