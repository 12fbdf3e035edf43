/* The package's scripts, in a scratch root, with stand-ins for the programs that they call. */

#include "tests/support/process.h"
#include "tests/support/testing.h"
#include "tests/support/text.h"

#define LINK "etc/systemd/system/multi-user.target.wants/cachectld.service"

static const char systemctl[] = "#!/bin/sh\ncd \"$DPKG_ROOT\"\n"
                                "case $* in\n"
                                "enable*) touch " LINK " ;;\n"
                                "disable*) rm " LINK " ;;\n"
                                "*is-enabled*) test -e " LINK " ;;\n"
                                "restart*) touch running ;;\n"
                                "stop*) rm -f running ;;\n"
                                "esac\n";
static const char *root;

static int set_up(void **state)
{
    root = make_scratch();
    write_text_file(text("%s/systemctl", root), systemctl);
    return shell("cd %s && chmod +x systemctl && ln -s /bin/true getent && ln -s /bin/true "
                 "cachectl && "
                 "mkdir -p run/systemd/system var/cache/cachectl/a $(dirname " LINK ")",
                 root)
        .status;
}

static int tear_down(void **state)
{
    remove_scratch(root);
    text_forget();
    return 0;
}

static void run_script(const char *call)
{
    assert_int_equal(
        shell("DPKG_ROOT=%1$s PATH=%1$s:$PATH server/packaging/%2$s", root, call).status, 0);
}

static bool exists(const char *path)
{
    return access(text("%s/%s", root, path), F_OK) == 0;
}

static void installing_after_a_removal_starts_it_again(void **state)
{
    run_script("postinst configure");
    assert_true(exists("running"));
    run_script("prerm remove");
    run_script("postrm remove");
    assert_false(exists("running"));
    assert_true(exists("var/cache/cachectl/a"));
    run_script("postinst configure 1.0");
    assert_true(exists("running") && exists(LINK));
}

static void an_upgrade_leaves_a_disabled_service_alone(void **state)
{
    run_script("postinst configure 1.0");
    assert_false(exists("running") || exists(LINK));
}

static void purging_removes_the_cache(void **state)
{
    run_script("postinst configure");
    run_script("postrm purge");
    assert_false(exists("var/cache/cachectl") || exists(LINK));
}

static void the_unit_outlasts_a_killed_worker_and_a_late_address(void **state)
{
    const char *unit = read_file("server/packaging/cachectld.service");
    const char *service = strstr(unit, "\n[Service]\n");
    const char *limit = strstr(unit, "\nStartLimitIntervalSec=0\n");
    assert_contains(service, "\nOOMPolicy=continue\n");
    assert_contains(service, "\nRestart=on-failure\n");
    assert_true(limit && limit < service); /* systemd ignores it there */
}

/* Or getifaddrs(3) fails, and clients are told to use 127.0.0.1. */
static void the_unit_lets_the_server_list_its_addresses(void **state)
{
    assert_int_equal(
        shell("grep -q '^RestrictAddressFamilies=.*AF_NETLINK' server/packaging/cachectld.service")
            .status,
        0);
}

#define PACKAGE_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        PACKAGE_TEST(installing_after_a_removal_starts_it_again),
        PACKAGE_TEST(an_upgrade_leaves_a_disabled_service_alone),
        PACKAGE_TEST(purging_removes_the_cache),
        PACKAGE_TEST(the_unit_outlasts_a_killed_worker_and_a_late_address),
        PACKAGE_TEST(the_unit_lets_the_server_list_its_addresses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
