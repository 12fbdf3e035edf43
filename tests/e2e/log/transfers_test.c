/* `cachectl transfers`, and the advice of `cachectl stats`. */
#include <errno.h>
#include <fcntl.h>

#include "shm/segment/segment.h"
#include "tests/support/disk_rig.h"

#define HALF_SENT "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 10\r\n\r\nfirst" THEN_WAIT "-rest"

static const char *text_at(const json_t *object, const char *key)
{
    const char *value = json_string_value(json_object_get(object, key));
    return value ? value : "";
}

static json_int_t count_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

/* The first with that source, or NULL. */
static const json_t *transfer_from(struct rig *rig, const char *source)
{
    size_t index;
    const json_t *row;
    const json_t *all = daemon_json(&rig->daemon, "transfers");
    json_array_foreach (all, index, row)
        if (strcmp(text_at(row, "source"), source) == 0)
            return row;
    return NULL;
}

static void await_no_transfers(struct rig *rig)
{
    await_that(strcmp(ctl(rig, "transfers --json"), "[]\n") == 0);
}

static void followers_are_counted_beyond_what_is_listed(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", HALF_SENT);
    client_begin(rig, "/a", "");
    await_that(count_at(transfer_from(rig, "origin"), "bytes") == 5);
    const json_t *row = transfer_from(rig, "origin");
    assert_string_equal(text_at(row, "kind"), "download");
    assert_string_equal(text_at(row, "url"), rig_url(rig, "/a"));
    assert_string_equal(text_at(row, "client"), "127.0.0.1");
    assert_int_equal(count_at(row, "total"), 10);
    for (int i = 0; i < 150; i++)
        client_begin(rig, "/a", "");
    await_that(count_at(transfer_from(rig, "origin"), "followers") == 150);
    assert_contains(ctl(rig, "transfers"), "151 downloads");
    origin_release(rig->origin);
    await_no_transfers(rig);
}

static void a_download_stays_listed_when_its_client_leaves(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 10\r\n\r\nab" THEN_WAIT
                   "cd" THEN_WAIT "efghij");
    struct wire *wire = wire_connect(rig->daemon.forward_port);
    wire_send(wire, request_text(rig, "GET", "/a", ""));
    wire_read_head(wire);
    wire_reset(wire);
    origin_release(rig->origin);
    await_that(strstr(ctl(rig, "transfers"), "127.0.0.1       origin      4B    10B  40%"));
    await_that(strstr(ctl(rig, "transfers"), "  (left) http://"));
    origin_release(rig->origin);
    await_no_transfers(rig);
}

static void a_slow_reader_of_a_hit_is_not_shown_as_done(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, WITH_DISK);
    client_get(rig, "/body/1/30000000");
    client_begin(rig, "/body/1/30000000", "");
    await_that(count_at(transfer_from(rig, "disk"), "bytes") > 0);
    assert_in_range(count_at(transfer_from(rig, "disk"), "bytes"), 1, 20000000);
}

static void a_latecomer_to_a_download_to_the_disk_is_a_follower(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    const char *half = text_repeat("a", 500000);
    rig_start(rig, WITH_DISK);
    origin_replies(rig->origin, "/a",
                   text("HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 1000000\r\n\r\n%s" THEN_WAIT
                        "%s",
                        half, half));
    client_begin(rig, "/a", "");
    await_that(count_at(transfer_from(rig, "origin"), "bytes") > 0);
    client_begin(rig, "/a", "");
    await_that(count_at(transfer_from(rig, "origin"), "followers") == 1);
    assert_non_null(transfer_from(rig, "shared"));
    origin_release(rig->origin);
}

static struct wire *open_tunnel(struct rig *rig)
{
    struct wire *wire = client_connect(rig);
    wire_send(wire,
              text("CONNECT localhost:%u HTTP/1.1\r\nHost: a\r\n\r\n", origin_port(rig->origin)));
    assert_int_equal(wire_read_head(wire).status, 200);
    return wire;
}

static const char *advised(struct rig *rig, const char *key)
{
    return text_at(json_object_get(daemon_json(&rig->daemon, "stats"), "advice"), key);
}

static void a_tunnel_counts_while_it_is_open_and_dies_with_its_worker(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = open_tunnel(rig);
    wire_send(wire, "GET /body/1/200000 HTTP/1.1\r\nHost: a\r\n\r\n");
    wire_read_reply(wire);
    await_that(count_at(transfer_from(rig, "tunnel"), "bytes") > 200000);
    await_that(strstr(advised(rig, "text"), "100% of bytes were tunnelled to localhost"));
    ctl(rig, "reload");
    assert_non_null(transfer_from(rig, "tunnel"));
    rig->expects_deaths = true;
    const json_t *retiring;
    await_that((retiring = json_array_get(
                    json_object_get(daemon_json(&rig->daemon, "stats"), "retiring_workers"), 0)));
    signal_process((pid_t)count_at(retiring, "pid"), SIGKILL);
    await_no_transfers(rig);
}

static void the_advice_names_what_costs_most_until_it_is_mended(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/50000");
    client_get(rig, "/body/2/950000");
    await_that(strstr(advised(rig, "text"),
                      "95% of bytes were too large to keep: raise max_object to 1M"));
    ctl(rig, "set cache.max_object 1M");
    await_that(!*advised(rig, "setting"));
    client_get(rig, "/body/3/20000000");
    await_that(strcmp(advised(rig, "setting"), "cache.disk") == 0);
}

static void a_cache_that_is_too_small_is_told_so(void **state)
{
    struct rig *rig = *state;
    struct random random = random_seeded(1);
    struct wire *wire = client_connect(rig);
    for (int i = 0; i < 2500; i++) {
        wire_send(wire,
                  request_text(rig, "GET", text("/body/%u/10000", random_below(&random, 300)), ""));
        wire_read_reply(wire);
    }
    assert_string_equal(advised(rig, "setting"), "cache.size");
    ctl(rig, "set cache.policy lru");
    const json_t *rows = json_object_get(daemon_json(&rig->daemon, "stats"), "what_if");
    size_t index;
    const json_t *row = NULL;
    json_array_foreach (rows, index, row)
        if (strcmp(text_at(row, "change"), "policy lru") == 0)
            break;
    assert_true(json_equal(json_object_get(row, "hit_ratio"),
                           json_object_get(json_array_get(rows, 0), "hit_ratio")));
}

static void fetch_each(struct rig *rig, int count, int size)
{
    for (int i = 0; i < count; i++) {
        client_get(rig, text("/body/%d/%d", i, size));
        await_room_on_disk(rig);
    }
}

/* Far too few requests for the shadow caches, as on a gateway for images. */
static void fetch_too_many_twice(struct rig *rig, int count, int size)
{
    fetch_each(rig, count, size);
    ctl(rig, "savings");
    assert_string_equal(advised(rig, "setting"), "");
    fetch_each(rig, count, size);
}

static void a_few_large_files_can_show_that_memory_is_too_small(void **state)
{
    struct rig *rig = *state;
    fetch_too_many_twice(rig, 40, 60000);
    await_that(strcmp(advised(rig, "setting"), "cache.size") == 0);
    assert_contains(advised(rig, "text"), "% of bytes had been evicted");
}

static void a_disk_that_is_too_small_is_told_so(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, "cache.size = 2M\ncache.disk = store\ncache.disk_size = 16M");
    fetch_too_many_twice(rig, 30, 1000000);
    await_that(strcmp(advised(rig, "setting"), "cache.disk_size") == 0);
    assert_contains(advised(rig, "text"), "% of bytes had been evicted");
}

static void a_disk_that_has_recovered_is_not_called_too_small(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    char name[INSTANCE_PATH_SIZE];
    struct segment index;
    rig_start(rig, WITH_DISK);
    fetch_each(rig, 2, 1000000); /* past the writer's first turn, which would clear a failure */
    /* A real failure would last for half a minute. */
    disk_index_name(name, rig->daemon.name);
    assert_null(segment_map(&index, segment_open(name, O_RDWR), SEGMENT_SERVE));
    index.header->disk.failure = ENOSPC;
    client_get(rig, "/body/2/1000000");
    await_that(count_at(json_array_get(daemon_json(&rig->daemon, "savings"), 0), "bytes") ==
               3000000);
    ctl(rig, "savings"); /* the loss is counted just after the bytes */
    index.header->disk.failure = 0;
    segment_unmap(&index);
    close(index.fd);
    assert_string_equal(advised(rig, "text"), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(followers_are_counted_beyond_what_is_listed),
        RIG_TEST(a_download_stays_listed_when_its_client_leaves),
        UNSTARTED_TEST(a_latecomer_to_a_download_to_the_disk_is_a_follower),
        UNSTARTED_TEST(a_slow_reader_of_a_hit_is_not_shown_as_done),
        RIG_TEST_WITH(a_tunnel_counts_while_it_is_open_and_dies_with_its_worker,
                      "server.workers = 1"),
        RIG_TEST_WITH(the_advice_names_what_costs_most_until_it_is_mended,
                      "cache.max_object = 100K"),
        RIG_TEST_WITH(a_cache_that_is_too_small_is_told_so, "cache.size = 1M"),
        RIG_TEST_WITH(a_few_large_files_can_show_that_memory_is_too_small, "cache.size = 1M"),
        UNSTARTED_TEST(a_disk_that_has_recovered_is_not_called_too_small),
        UNSTARTED_TEST(a_disk_that_is_too_small_is_told_so),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
