/* A registry's files whose download has stopped, and is taken up again. */
#include "tests/support/disk_rig.h"
#include "tests/support/registry_rig.h"
#include "tests/support/stalling_file.h"

#define LAYERS "oci\n" WITH_DISK
#define PACKAGES "apt\n" WITH_DISK
#define PACKAGE "/pool/large_1_all.deb"
#define OTHER_LOGIN "Authorization: Basic b3RoZXI6bG9naW4=\r\n"

enum {
    LENGTH = LENGTH_NOT_FINISHED,
    REST = LENGTH - STALL_AT,
};

/* Returns the path that the file has as a layer. */
static const char *serve(struct rig *rig, struct stalling_file file)
{
    file.length = LENGTH;
    file.fields = file.fields ? file.fields : "";
    stalling_file_serve(rig->origin, file);
    return text("/v2/demo/blobs/sha256:%s", hex_digest("SHA256", stalling_file_body()));
}

static struct wire *begin(struct rig *rig, const char *path, const char *fields)
{
    struct wire *wire = wire_connect(rig->daemon.forward_port);
    wire_send(wire, text("GET /r%s HTTP/1.1\r\nHost: gateway\r\n%s\r\n", path, fields));
    read_until_stall(wire);
    return wire;
}

static void abandon(struct rig *rig, const char *path, const char *fields)
{
    wire_reset(begin(rig, path, fields));
    await_that(stalling_file.was_given_up);
    daemon_settle(&rig->daemon);
}

static void assert_costs_in_all(struct rig *rig, const char *path, const char *fields,
                                uint64_t cost)
{
    assert_reply(mirror_get(rig, path, fields), 200, stalling_file_body());
    assert_reply(mirror_get(rig, path, fields), 200, stalling_file_body());
    assert_int_equal(stalling_file.sent_later, cost);
}

static void the_next_client_costs_only_the_rest(void **state)
{
    struct rig *rig = *state;
    const char *layer = serve(rig, (struct stalling_file){0});
    abandon(rig, layer, "");
    assert_costs_in_all(rig, layer, "", REST);
    assert_cache_status(mirror_get(rig, layer, ""), "hit");
}

static void a_partial_file_outlasts_a_reboot(void **state)
{
    struct rig *rig = *state;
    serve(rig, (struct stalling_file){.fields = TAGGED});
    abandon(rig, PACKAGE, "");
    reboot_with(rig, SIGTERM, registry_settings(rig->daemon.origin_port, PACKAGES));
    await_that(disk_stat(rig, "objects") == 1);
    assert_costs_in_all(rig, PACKAGE, "", REST);
}

static void ranges_extend_a_partial_file(void **state)
{
    struct rig *rig = *state;
    const char *layer = serve(rig, (struct stalling_file){0});
    abandon(rig, layer, "");
    assert_reply(mirror_get(rig, layer, text("Range: bytes=%d-%d\r\n", STALL_AT, 2 * STALL_AT - 1)),
                 206, pattern(1, STALL_AT, STALL_AT));
    assert_reply(mirror_get(rig, layer, text("Range: bytes=%d-\r\n", STALL_AT)), 206,
                 pattern(1, STALL_AT, REST));
    assert_costs_in_all(rig, layer, "", REST);
}

static void an_upstream_without_ranges_sends_the_file_once_more(void **state)
{
    struct rig *rig = *state;
    const char *layer = serve(rig, (struct stalling_file){.ignores_ranges = true});
    abandon(rig, layer, "");
    assert_costs_in_all(rig, layer, "", LENGTH);
}

static void a_wrong_start_is_found_when_the_file_is_whole(void **state)
{
    struct rig *rig = *state;
    const char *layer = serve(rig, (struct stalling_file){.has_wrong_start = true});
    abandon(rig, layer, "");
    assert_false(mirror_get(rig, layer, "").complete);
    assert_reply(mirror_get(rig, layer, ""), 200, stalling_file_body());
}

static void a_reader_of_a_wrong_file_does_not_go_on_in_the_right_one(void **state)
{
    struct rig *rig = *state;
    const char *layer = serve(rig, (struct stalling_file){.has_wrong_start = true});
    struct wire *first = rig_keep(rig, begin(rig, layer, ""));
    struct wire *slow = rig_keep(rig, begin(rig, layer, ""));
    stalling_file.may_go_on = true;
    assert_false(read_after_stall(first));
    assert_reply(mirror_get(rig, layer, ""), 200, stalling_file_body());
    assert_false(read_after_stall(slow));
}

static void a_partial_file_is_not_offered_in_an_outage(void **state)
{
    struct rig *rig = *state;
    const char *layer = serve(rig, (struct stalling_file){0});
    abandon(rig, layer, "");
    origin_replies(rig->origin, layer, reply_with(503, "", ""));
    origin_replies(rig->origin, layer, reply_with(200, "", stalling_file_body()));
    assert_int_equal(mirror_get(rig, layer, "").status, 503);
    assert_reply(mirror_get(rig, layer, ""), 200, stalling_file_body());
}

static void the_start_of_a_private_layer_goes_only_to_a_login(void **state)
{
    struct rig *rig = *state;
    const char *layer = serve(rig, (struct stalling_file){.needs_login = true});
    abandon(rig, layer, GOOD_LOGIN);
    assert_int_equal(mirror_get(rig, layer, "").status, 401);
    assert_int_equal(mirror_get(rig, layer, "Range: bytes=0-99\r\n").status, 401);
    assert_costs_in_all(rig, layer, OTHER_LOGIN, REST);
    assert_int_equal(mirror_get(rig, layer, "").status, 401);
}

static void a_private_package_is_completed_by_its_own_login(void **state)
{
    struct rig *rig = *state;
    serve(rig, (struct stalling_file){.fields = TAGGED, .needs_login = true});
    abandon(rig, PACKAGE, GOOD_LOGIN);
    assert_costs_in_all(rig, PACKAGE, GOOD_LOGIN, REST);
    assert_int_equal(mirror_get(rig, PACKAGE, "").status, 401);
}

static void another_login_is_not_given_the_start_of_a_private_package(void **state)
{
    struct rig *rig = *state;
    serve(rig,
          (struct stalling_file){.fields = TAGGED, .needs_login = true, .has_wrong_start = true});
    abandon(rig, PACKAGE, GOOD_LOGIN);
    assert_costs_in_all(rig, PACKAGE, OTHER_LOGIN, LENGTH);
}

static void a_rule_can_have_a_package_finished(void **state)
{
    struct rig *rig = *state;
    serve(rig, (struct stalling_file){.fields = TAGGED});
    wire_reset(begin(rig, PACKAGE, ""));
    await_that(strstr(ctl(rig, "transfers"), "(left)"));
    stalling_file.may_go_on = true;
    assert_costs_in_all(rig, PACKAGE, "", 0);
}

#define IN_MEMORY "oci\ncache.size = 64M\ncache.max_object = 24M"

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(the_next_client_costs_only_the_rest, LAYERS),
        REGISTRY_TEST(the_next_client_costs_only_the_rest, IN_MEMORY),
        REGISTRY_TEST(a_partial_file_outlasts_a_reboot, PACKAGES),
        REGISTRY_TEST(ranges_extend_a_partial_file, LAYERS),
        REGISTRY_TEST(an_upstream_without_ranges_sends_the_file_once_more, LAYERS),
        REGISTRY_TEST(a_wrong_start_is_found_when_the_file_is_whole, LAYERS),
        REGISTRY_TEST(a_wrong_start_is_found_when_the_file_is_whole, IN_MEMORY),
        REGISTRY_TEST(a_reader_of_a_wrong_file_does_not_go_on_in_the_right_one, LAYERS),
        REGISTRY_TEST(a_partial_file_is_not_offered_in_an_outage, LAYERS),
        REGISTRY_TEST(the_start_of_a_private_layer_goes_only_to_a_login, LAYERS),
        REGISTRY_TEST(a_private_package_is_completed_by_its_own_login, PACKAGES),
        REGISTRY_TEST(another_login_is_not_given_the_start_of_a_private_package, PACKAGES),
        REGISTRY_TEST(a_rule_can_have_a_package_finished,
                      PACKAGES "rule all.match = deb$\nrule all.finish = yes"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
