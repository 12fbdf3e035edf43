/* What `cachectl setup` prints, and what that does to a client's files. tests/clients has the real
 * clients read those files. No upstream here is ever asked. */
#include "tests/support/certificates.h"
#include "tests/support/inspecting.h"
#include "tests/support/registry_rig.h"

/* The client's machine is this folder. Its home is "home", and its /etc is "etc". */
static const char *on_client(struct rig *rig, const char *path)
{
    return daemon_path(&rig->daemon, text("client/%s", path));
}

static void put(struct rig *rig, const char *path, const char *contents)
{
    assert_int_equal(shell("install -D /dev/null %s", on_client(rig, path)).status, 0);
    write_text_file(on_client(rig, path), contents);
}

/* The machine has the programs that the commands need, and neither sudo nor any client. */
static struct outcome_of_run run_once(struct rig *rig, const char *commands)
{
    write_text_file(daemon_path(&rig->daemon, "printed"), commands);
    return shell("cd %s && mkdir -p bin client/home && "
                 "for name in sh sed awk grep find mkdir touch tee; do "
                 "ln -sf \"$(command -v $name)\" bin; done && "
                 "sed -E \"s#/(etc|usr)/#$PWD/client&#g\" printed >script && "
                 "env -i PATH=$PWD/bin HOME=$PWD/client/home sh -eu script",
                 rig->daemon.folder);
}

static const char *all_files(struct rig *rig)
{
    return shell("find %s -type f | sort | xargs -r tail -v -n +1", on_client(rig, "")).out;
}

/* The second run must change nothing. Returns what the first said on standard error. */
static const char *run_twice(struct rig *rig, const char *part)
{
    const char *commands = ctl(rig, text("setup %s", part));
    struct outcome_of_run first = run_once(rig, commands);
    assert_row(first.status == 0, first.err);
    const char *files = all_files(rig);
    struct outcome_of_run second = run_once(rig, commands);
    assert_row(second.status == 0, second.err);
    assert_string_equal(all_files(rig), files);
    return first.err;
}

/* In `after`, URL stands for the registry's URL, and ROOT for the client's folder. */
static void assert_file(struct rig *rig, const char *path, const char *after)
{
    assert_string_equal(shell("sed 's#%s#URL#g; s#%s#ROOT/#g' %s", registry_url(&rig->daemon),
                              on_client(rig, ""), on_client(rig, path))
                            .out,
                        after);
}

static const char *changes(struct rig *rig, const char *path, const char *before, const char *after)
{
    put(rig, path, before);
    const char *warnings = run_twice(rig, "r");
    assert_file(rig, path, after);
    return warnings;
}

static void leaves_with_a_warning(struct rig *rig, const char *path, const char *contents)
{
    assert_contains(changes(rig, path, contents, contents), path);
}

static void use_upstream(struct rig *rig, const char *kind, const char *urls)
{
    daemon_configure(&rig->daemon,
                     registry_settings(0, text("%s\nregistry r.upstream = %s\n", kind, urls)));
    ctl(rig, "reload");
}

static void the_address_is_the_one_that_reaches_the_gateway(void **state)
{
    struct rig *rig = *state;
    assert_contains(ctl(rig, "setup"),
                    text("index-url '%s/simple/'\n", registry_url(&rig->daemon)));
    struct message page = client_send(rig, "GET /setup HTTP/1.1\r\nHost: gateway:81\r\n\r\n");
    assert_contains(page.body, "index-url &#39;http://gateway:81/r/simple/&#39;\n");
    assert_contains(page.body, "https_proxy=&#39;http://gateway:81&#39;");
}

static void every_part_runs_on_a_machine_without_clients(void **state)
{
    struct rig *rig = *state;
    const char *settings = "";
    const char *const kinds[] = {"apt", "rpm", "pypi", "npm", "oci", "go", "cargo", "maven"};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        settings =
            text("%1$sregistry %2$s.upstream = %3$s/%2$s\n", settings, kinds[i], rig_url(rig, ""));
    rig_start(rig, settings);
    assert_string_equal(run_twice(rig, ""), "");
    assert_int_not_equal(access(on_client(rig, "etc"), F_OK), 0);
}

static void an_ipv6_address_is_quoted(void **state)
{
    struct rig *rig = *state;
    const char *page = client_send(rig, "GET /setup HTTP/1.1\r\nHost: [::1]:81\r\n\r\n").body;
    write_text_file(daemon_path(&rig->daemon, "page"), page);
    const char *commands =
        shell("sed -n '/<pre>/,/<.pre>/p' %s | sed -E 's/<[^>]*>//g; s/&#34;/\"/g; s/&#60;/</g; "
              "s/&#62;/>/g; s/&#39;/\\x27/g; s/&#38;/\\&/g'",
              daemon_path(&rig->daemon, "page"))
            .out;
    assert_string_equal(run_once(rig, text("no_proxy=mine\n%1$s%1$secho $no_proxy", commands)).out,
                        "mine,localhost,127.0.0.1,::1\n");
    assert_file(rig, "home/.yarnrc.yml",
                "unsafeHttpWhitelist: [\"[::1]\"]\nnpmRegistryServer: \"http://[::1]:81/r\"\n");
}

static void python_is_given_each_folder_that_may_be_the_index(void **state)
{
    struct rig *rig = *state;
    const struct {
        const char *upstream, *index;
        bool has_second;
    } rows[] = {
        {"https://pypi.org", "/simple/", false},
        {"https://a.test/api/v4/projects/1/packages/pypi/simple/", "/", false},
        {"https://a.test/root/pypi/+simple", "/", false},
        {"https://a.test", "/simple/", true},
        {"https://a.test/whl/cpu", "/simple/", true},
        {"https://a.test/simple/team", "/simple/", true},
        {"https://a.test/not-so-simple", "/simple/", true},
        {"https://a.test/repository/simple", "/simple/", true},
    };
    const char *url = registry_url(&rig->daemon);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        use_upstream(rig, "pypi", rows[i].upstream);
        const char *commands = ctl(rig, "setup r");
        assert_contains(commands, text("global.index-url '%s%s'\n", url, rows[i].index));
        assert_row(count_in(commands, text("extra-index-url '%s/'", url)) == rows[i].has_second,
                   rows[i].upstream);
    }
}

static void uv_keeps_its_other_settings(void **state)
{
    struct rig *rig = *state;
    const char *file = "home/.config/uv/uv.toml";
    use_upstream(rig, "pypi", "https://a.test/simple");
    changes(rig, file, "# cachectl begins\nold\n# cachectl ends\n[pip]\nstrict = true",
            "[pip]\nstrict = true\n"
            "# cachectl begins\n[[index]]\nurl = \"URL/\"\ndefault = true\n# cachectl ends\n");
    leaves_with_a_warning(rig, file, "[[index]]\nurl = \"https://b.test\"\ndefault = true\n");
}

static void tls_is_never_left_unchecked(void **state)
{
    struct rig *rig = *state;
    make_certificate(daemon_path(&rig->daemon, "own.pem"), "IP:127.0.0.1");
    const char *const kinds[] = {"pypi", "npm", "oci"};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        rig_start(rig, registry_settings(rig->daemon.origin_port,
                                         text("%s\nregistry r.listen = 127.0.0.1:%u\n"
                                              "registry r.certificate = own.pem\n",
                                              kinds[i], rig->daemon.spare_port)));
        const char *commands = ctl(rig, "setup r");
        assert_contains(commands, text("https://127.0.0.1:%u", rig->daemon.spare_port));
        assert_lacks(commands, "trusted-host");
        assert_lacks(commands, "unsafeHttp");
        assert_lacks(commands, "insecure = true");
        if (i + 1 < COUNT_OF(kinds))
            daemon_stop(&rig->daemon, SIGTERM);
    }
}

static void npm_and_yarn_keep_their_other_settings(void **state)
{
    struct rig *rig = *state;
    changes(rig, "home/.npmrc", "registry = https://a.test\n@my:registry=https://b.test",
            "@my:registry=https://b.test\nregistry=URL/\nomit-lockfile-registry-resolved=true\n");
    changes(rig, "home/.yarnrc.yml",
            "npmRegistryServer: a\nplugins:\n  - b\nunsafeHttpWhitelist:\n- c\nnpmScopes:\n"
            "  my:\n    npmRegistryServer: d\n",
            "plugins:\n  - b\nunsafeHttpWhitelist:\n- \"127.0.0.1\"\n- c\nnpmScopes:\n"
            "  my:\n    npmRegistryServer: d\nnpmRegistryServer: \"URL\"\n");
    changes(rig, "home/.yarnrc.yml", "unsafeHttpWhitelist: [c]\n",
            "unsafeHttpWhitelist: [\"127.0.0.1\", c]\nnpmRegistryServer: \"URL\"\n");
}

static void cargo_has_each_table_once(void **state)
{
    struct rig *rig = *state;
    const char *file = "home/.cargo/config.toml";
    const char *old =
        "[source.crates-io]\nreplace-with = \"r\"\n[source.\"r\"]\nregistry = \"a\"\n";
    const char *new =
        "[source.crates-io]\nreplace-with = 'r'\n[source.r]\nregistry = 'sparse+URL/'\n";
    const char *own =
        "[registries.crates-io]\nprotocol = 'sparse'\n[source.rr]\ndirectory = '$a'\n";
    changes(rig, file, text("%s%s%s", old, own, old), text("%s%s", own, new));
    leaves_with_a_warning(rig, file, "[source]\ncrates-io = { replace-with = 'a' }\n");
    changes(rig, "home/.cargo/config", "", new);
}

#define MIRROR "<mirror><id>cachectl-r</id><mirrorOf>central</mirrorOf><url>URL/</url></mirror>"

static void maven_gets_the_mirror_in_any_settings(void **state)
{
    struct rig *rig = *state;
    const char *file = "home/.m2/settings.xml";
    changes(rig, file, "", "<settings><mirrors>" MIRROR "</mirrors></settings>\n");
    changes(rig, file, "<settings><mirrors />\n</settings>\n",
            "<settings><mirrors>" MIRROR "</mirrors>\n</settings>\n");
    changes(rig, file, "<?xml?>\n<settings a='b/c'>\n<!--\n<mirrors>\n-->\n</settings>\n",
            "<?xml?>\n<settings a='b/c'>\n<!--\n<mirrors>\n-->\n<mirrors>" MIRROR
            "</mirrors></settings>\n");
    changes(rig, file, "<settings><mirrors>\n<mirror>&amp;\\n</mirror></mirrors></settings>",
            "<settings><mirrors>" MIRROR "\n<mirror>&amp;\\n</mirror></mirrors></settings>\n");
    put(rig, file, "damaged\n");
    assert_int_equal(run_once(rig, ctl(rig, "setup r")).status, 1);
    assert_file(rig, file, "damaged\n");
}

static void apt_is_moved_off_each_mirror_and_no_other_server(void **state)
{
    struct rig *rig = *state;
    const char *others = "deb http://a.test/debian-security s m\ndeb http://aXtest/debian s m\n"
                         "deb tor+http://a.test/debian s m\ndeb http://b.test.example s m\n";
    use_upstream(rig, "apt", "http://a.test/debian, https://b.test");
    changes(rig, "etc/apt/sources.list", text("deb https://a.test/debian s m\n%s", others),
            text("deb URL s m\n%s", others));
    changes(rig, "etc/apt/sources.list.d/a.sources", "URIs: http://a.test/debian/x http://b.test\n",
            "URIs: URL/x URL\n");
}

static void any_path_is_quoted(void **state)
{
    struct rig *rig = *state;
    const char *const urls[] = {"http://a.test/it's&a|b$HOME`id`",
                                "http://[::1]:81/(a)*+[b]{1}^\\1",
                                "http://a.test/a%20b/caf\xc3\xa9\"!"};
    for (size_t i = 0; i < COUNT_OF(urls); i++) {
        use_upstream(rig, "apt", urls[i]);
        changes(rig, "etc/apt/sources.list", text("deb %s s m\n", urls[i]), "deb URL s m\n");
        use_upstream(rig, "rpm", urls[i]);
        changes(rig, "etc/yum.repos.d/a.repo", text("[a]\nbaseurl=%s/os\n", urls[i]),
                "[a]\nbaseurl=URL/os\n");
    }
}

static void dnf_loses_only_the_mirror_lists_that_are_replaced(void **state)
{
    struct rig *rig = *state;
    const char *file = "etc/yum.repos.d/a.repo";
    const char *fedora =
        "[fedora]\n#baseurl=http://download.example/pub/fedora/linux/$releasever/\n"
        "metalink=https://m.test/\n\n";
    const char *others = "[own]\n#baseurl=https://a.test/os\nbaseurl=https://b.test/os\n"
                         "[codecs]\nmetalink=https://m.test/\n";
    use_upstream(rig, "rpm", "https://a.test");
    changes(rig, file,
            text("%s%s[alma]\nmirrorlist=https://m.test/\ngpgkey=https://a.test/key\n"
                 "# baseurl=https://a.test/os\n",
                 fedora, others),
            text("%s%s[alma]\n#mirrorlist=https://m.test/\ngpgkey=https://a.test/key\n"
                 "baseurl=URL/os\n",
                 fedora, others));
    use_upstream(rig, "rpm", "https://dl.fedoraproject.org");
    changes(rig, file, text("%s%s", fedora, others),
            text("[fedora]\nbaseurl=URL/pub/fedora/linux/$releasever/\n"
                 "#metalink=https://m.test/\n\n%s",
                 others));
    use_upstream(rig, "rpm", "https://a.test/mirrors/fedora/linux");
    changes(rig, file, fedora, "[fedora]\nbaseurl=URL/$releasever/\n#metalink=https://m.test/\n\n");
}

#define CONFIG_PATH "config_path = \"ROOT/etc/containerd/certs.d\"\n"
#define CRI_1 "[plugins.\"io.containerd.grpc.v1.cri\".registry"
#define CRI_2 "[plugins.'io.containerd.cri.v1.images'.registry"
#define HOST "[host.\"URL\"]\ncapabilities = [\"pull\", \"resolve\"]\n"

static void containerd_gets_config_path_in_each_version_of_its_file(void **state)
{
    struct rig *rig = *state;
    const char *file = "etc/containerd/config.toml";
    changes(rig, file, "", "version = 2\n" CRI_1 "]\n" CONFIG_PATH);
    changes(rig, file, "root = 'a'", "root = 'a'\n[plugins.cri.registry]\n" CONFIG_PATH);
    changes(rig, file, "version = 3\n",
            "version = 3\n[plugins.\"io.containerd.cri.v1.images\".registry]\n" CONFIG_PATH);
    changes(rig, file, "version = 3\n  " CRI_2 "]\n  config_path = ''\n[b]\nconfig_path = ''\n",
            "version = 3\n  " CRI_2 "]\n" CONFIG_PATH "[b]\nconfig_path = ''\n");
    leaves_with_a_warning(rig, file, "version = 2\n" CRI_1 ".mirrors.\"docker.io\"]\n");
}

static void containerd_tries_the_gateway_first_for_each_namespace(void **state)
{
    struct rig *rig = *state;
    use_upstream(rig, "oci", "https://a.test:5000\nregistry r.namespaces = docker.io");
    put(rig, "etc/containerd/config.toml",
        text(CRI_1 "]\nconfig_path = '%s:/b'\n", on_client(rig, "own")));
    changes(rig, "own/docker.io/hosts.toml", "server = 'a'\n[host.'b']\n[host.'c']\n",
            "server = 'a'\n" HOST "[host.'b']\n[host.'c']\n");
    assert_file(rig, "own/a.test:5000/hosts.toml", "\n" HOST);
    assert_contains(ctl(rig, "setup r"), "registry-mirrors");
}

static void the_certificate_goes_to_the_store_that_the_system_has(void **state)
{
    struct rig *rig = *state;
    const char *commands = ctl(rig, "setup certificate");
    assert_contains(run_once(rig, commands).err, "No store of certificates");
    put(rig, "etc/pki/ca-trust/source/anchors/other.crt", "");
    put(rig, "etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", "");
    write_text_file(daemon_path(&rig->daemon, "bin/update-ca-trust"), "#!/bin/sh\necho updated\n");
    shell("chmod +x %s", daemon_path(&rig->daemon, "bin/update-ca-trust"));
    assert_string_equal(run_once(rig, text("%secho ${SSL_CERT_FILE##*/}", commands)).out,
                        "updated\ntls-ca-bundle.pem\n");
    assert_contains(read_file(on_client(rig, "etc/pki/ca-trust/source/anchors/cachectl.crt")),
                    ctl(rig, "ca"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(the_address_is_the_one_that_reaches_the_gateway, "pypi"),
        REGISTRY_TEST(every_part_runs_on_a_machine_without_clients, NULL),
        REGISTRY_TEST(an_ipv6_address_is_quoted, "npm"),
        REGISTRY_TEST(python_is_given_each_folder_that_may_be_the_index, "pypi"),
        REGISTRY_TEST(uv_keeps_its_other_settings, "pypi"),
        REGISTRY_TEST(tls_is_never_left_unchecked, NULL),
        REGISTRY_TEST(npm_and_yarn_keep_their_other_settings, "npm"),
        REGISTRY_TEST(cargo_has_each_table_once, "cargo"),
        REGISTRY_TEST(maven_gets_the_mirror_in_any_settings, "maven"),
        REGISTRY_TEST(apt_is_moved_off_each_mirror_and_no_other_server, "apt"),
        REGISTRY_TEST(any_path_is_quoted, "apt"),
        REGISTRY_TEST(dnf_loses_only_the_mirror_lists_that_are_replaced, "rpm"),
        REGISTRY_TEST(containerd_gets_config_path_in_each_version_of_its_file, "oci"),
        REGISTRY_TEST(containerd_tries_the_gateway_first_for_each_namespace, "oci"),
        RIG_TEST_WITH(the_certificate_goes_to_the_store_that_the_system_has, INSPECTING),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
