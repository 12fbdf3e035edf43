/* What becomes of a worker that fails an assertion. */
#include <fcntl.h>
#include <unistd.h>

#include "shm/store/index.h"
#include "tests/support/rig.h"

static struct entry *entry_of(const struct segment *segment, const char *url)
{
    uint64_t hash = segment_hash(segment, (struct bytes){url, strlen(url)});
    entry_id id;
    assert_int_equal(index_walk(segment, index_bucket(segment, hash), &hash, &id, 1), 1);
    return entry_at(&segment->pool, id);
}

static void the_place_and_the_last_states_are_logged_and_the_worker_is_replaced(void **state)
{
    struct rig *rig = *state;
    struct segment segment;
    const char *path = "/body/1/5000?token=secret";
    client_get(rig, path);
    await_that(stat_of(rig, "objects") == 1);
    pid_t worker = daemon_worker(&rig->daemon, 0);
    assert_null(segment_map(&segment, segment_open(rig->daemon.name, O_RDWR), SEGMENT_SERVE));
    struct entry *entry = entry_of(&segment, rig_url(rig, path));

    entry->meta.on_disk = true; /* and this server has no disk */
    assert_false(client_get(rig, path).complete);
    entry->meta.on_disk = false;

    await_that(strstr(daemon_log(&rig->daemon), "starting another"));
    const char *log = daemon_log(&rig->daemon);
    assert_contains(log, "server/cache/tier.h:");
    assert_contains(log, ": Assertion failed: tier; last request: GET 127.0.0.1; its last states: "
                         "authorizing admitting dispatching looking_up\n");
    assert_lacks(log, "secret");
    assert_cache_status(client_get(rig, path), "hit");
    assert_int_not_equal(daemon_worker(&rig->daemon, 0), worker);

    segment_unmap(&segment);
    close(segment.fd);
    /* The teardown fails a test for any assertion in the log, and should still see later ones. */
    assert_int_equal(truncate(daemon_path(&rig->daemon, "log"), 0), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(the_place_and_the_last_states_are_logged_and_the_worker_is_replaced,
                      "server.workers = 1"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
