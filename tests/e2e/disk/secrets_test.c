/* A client's credential reaches no segment, disk, log or message, and is never replayed.
 */
#include <fcntl.h>

#include "tests/support/disk_rig.h"
#include "tests/support/scratch_store.h"

#define LOGIN "Authorization: Bearer SECRET\r\nX-Gate: SECRET\r\n"
#define VARIES "Cache-Control: public, max-age=600\r\nVary: Authorization, X-Gate\r\n"

static const char *files_with_secret(const struct rig *rig)
{
    return shell("grep -rl SECRET /dev/shm/cachectl.%s* %s", rig->daemon.name, rig->daemon.folder)
        .out;
}

static void a_varied_credential_is_stored_as_a_hash(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, VARIES, "mine"));
    origin_replies(rig->origin, "/a", reply_with(200, VARIES, "other"));
    client_get_with(rig, "/a", LOGIN);
    await_that(disk_stat(rig, "objects") == 1);
    assert_contains(ctl(rig, text("show %s", rig_url(rig, "/a"))), "x-gate: (hidden)");
    assert_string_equal(files_with_secret(rig), "");
    reboot_with(rig, SIGTERM, WITH_DISK);
    assert_reply(client_get_with(rig, "/a", LOGIN), 200, "mine");
    assert_reply(client_get_with(rig, "/a", "Authorization: Bearer other\r\n"), 200, "other");
    assert_string_equal(files_with_secret(rig), "");
}

static bool say_if_logged_in(struct origin *origin, struct wire *wire, struct message *request)
{
    bool has_login = strcasestr(request->head, "Authorization") != NULL;
    return wire_send(wire, reply_with(200, VARIES, has_login ? "login" : "anonymous"));
}

static void a_refresh_replays_no_credential(void **state)
{
    struct rig *rig = *state;
    origin_handles(rig->origin, say_if_logged_in);
    client_get_with(rig, "/a", LOGIN);
    ctl(rig, text("refresh %s", rig_url(rig, "/a")));
    assert_lacks(ctl(rig, text("show %s", rig_url(rig, "/a"))), "(hidden)");
    struct message anonymous = client_get(rig, "/a");
    assert_reply(anonymous, 200, "anonymous");
    assert_contains(field(anonymous, "Cache-Status"), "hit");
    assert_reply(client_get_with(rig, "/a", LOGIN), 200, "login");
}

static void a_segment_with_a_clear_credential_is_replaced(void **state)
{
    static const char variant[] = "authorization:Bearer SECRET\r\n";
    struct rig *rig = *state;
    struct segment segment;
    struct store store = {0};
    struct fill fill;
    daemon_stop(&rig->daemon, SIGTERM);
    int fd = segment_open(rig->daemon.name, O_RDWR);
    assert_null(segment_map(&segment, fd, SEGMENT_SERVE));
    assert_true(store_open(&store, &segment, 0));
    struct new_object object = scratch_object(&store, 1, 10);
    object.variant = (struct bytes){variant, strlen(variant)};
    assert_true(fill_begin(&fill, &store, &object) && scratch_append(&fill, 1, 10) &&
                fill_finish(&fill));
    pins_close(&store.pins);
    segment_unmap(&segment);
    close(fd);
    rig_start(rig, "");
    assert_contains(daemon_log(&rig->daemon), "may be credentials");
    assert_string_equal(files_with_secret(rig), "");
}

static void no_message_or_log_shows_a_login(void **state)
{
    static const char *const commands[] = {"show",    "purge", "purge --prefix",     "purge --host",
                                           "refresh", "get",   "set cache.distance", "setup",
                                           ""};
    struct rig *rig = *state;
    const char *url = "http://ci:SECRET.,SECRET@host.test/";
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        struct outcome_of_run run =
            daemon_ctl(&rig->daemon, text("%s '%s' 2>&1", commands[i], url));
        assert_contains(run.out, "***@host.test");
        assert_lacks(run.out, "SECRET");
    }
    struct message refused = client_send(rig, text("GET %s HTTP/1.1\r\nHost: a\r\n\r\n", url));
    assert_int_equal(refused.status, 400);
    assert_lacks(text("%s%s", refused.head, refused.body), "SECRET");
    client_get_with(rig, "/body/1/9", text("Referer: %s\r\n", url));
    await_that(strstr(read_file(daemon_path(&rig->daemon, "access.log")), "\"http://host.test/\""));
    assert_string_equal(files_with_secret(rig), "");

    const char *squid = daemon_path(&rig->daemon, "squid.conf");
    write_text_file(squid, text("url_rewrite_program /bin/x %s\nrequest_header_add Authorization "
                                "\"Basic SECRET\" all\n",
                                url));
    assert_lacks(daemon_ctl(&rig->daemon, text("import-squid %s 2>&1", squid)).out, "SECRET");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(a_varied_credential_is_stored_as_a_hash, WITH_DISK),
        RIG_TEST(a_refresh_replays_no_credential),
        RIG_TEST(a_segment_with_a_clear_credential_is_replaced),
        RIG_TEST_WITH(no_message_or_log_shows_a_login,
                      "server.access_log = access.log\nserver.access_log_format = combined"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
