/* Indexes that unpack to far more than any real one. */
#include <zstd.h>

#include "tests/support/registry_rig.h"

/* Writes a gigabyte as zstd frames, each of which is `first` and then spaces. */
static void put_endless(const char *path, const char *fields, char first)
{
    enum {
        FRAMES = 128,
        FRAME_SIZE = 8 * 1024 * 1024,
    };
    char *plain = text_repeat(" ", FRAME_SIZE);
    char frame[4096];
    plain[0] = first;
    size_t length = ZSTD_compress(frame, sizeof frame, plain, FRAME_SIZE, 1);
    assert_false(ZSTD_isError(length));
    upstream_put(path, fields, "");
    FILE *file = fopen(upstream_file(path), "we");
    assert_non_null(file);
    for (size_t i = 0; i < FRAMES; i++)
        assert_int_equal(fwrite(frame, length, 1, file), 1);
    fclose(file);
}

static struct wire *begin_index(struct rig *rig, const char *path)
{
    struct wire *wire = client_connect(rig);
    wire_send(wire, text("GET /r%s HTTP/1.1\r\nHost: gateway\r\n\r\n", path));
    return wire;
}

static void an_endless_list_is_passed_on_unread_while_others_are_served(void **state)
{
    struct rig *rig = *state;
    put_endless("/Packages.zst", "", 'F');
    upstream_put("/a.deb", "", "deb");
    struct wire *wire = begin_index(rig, "/Packages.zst");
    struct message reply = wire_read_head(wire);
    assert_reply(mirror_get(rig, "/a.deb", ""), 200, "deb");
    wire_read_body(wire, &reply);
    assert_true(reply.complete);
    assert_memory_equal(reply.body, read_file(upstream_file("/Packages.zst")), reply.length);
    assert_contains(daemon_log(&rig->daemon),
                    "/Packages.zst unpacks to more than 512 MiB, so the rest is passed on unread");
}

static void an_endless_packument_waits_for_its_client_and_is_cut_off(void **state)
{
    struct rig *rig = *state;
    put_endless("/demo", "Content-Encoding: zstd\r\n", 'x');
    upstream_put("/a/-/a-1.tgz", "", "tarball");
    pid_t worker = daemon_worker(&rig->daemon, 0);
    long peak_kb = process_figure(worker, "VmHWM");
    struct wire *wire = begin_index(rig, "/demo");
    assert_int_equal(wire_read_head(wire).status, 200);
    assert_reply(mirror_get(rig, "/a/-/a-1.tgz", ""), 200, "tarball");
    assert_lacks(daemon_log(&rig->daemon), "unpacks to more");
    size_t total = 0;
    const char *data;
    for (size_t length; (length = wire_read_some(wire, SIZE_MAX, &data)) > 0;)
        total += length;
    assert_in_range(total >> 20, 500, 513);
    assert_contains(daemon_log(&rig->daemon),
                    "/demo unpacks to more than 512 MiB, so it is cut off");
    assert_true(SANITIZED || process_figure(worker, "VmHWM") < peak_kb + 15000);
}

static void links_with_a_long_base_count_as_work(void **state)
{
    struct rig *rig = *state;
    upstream_put(
        "/simple/demo/", "Content-Type: text/html\r\n",
        text("<base href=\"/%s\">%s", text_repeat("a", 7000), text_repeat("<a href=a>", 400000)));
    upstream_put("/a-1.whl", "", "wheel");
    struct wire *wire = begin_index(rig, "/simple/demo/");
    struct message reply = wire_read_head(wire);
    assert_reply(mirror_get(rig, "/a-1.whl", ""), 200, "wheel");
    wire_read_body(wire, &reply);
    assert_false(reply.complete);
    assert_contains(daemon_log(&rig->daemon), "too many links for the length of their base URL");
}

/* A frame asks for the largest window that is allowed, and then fills little of it. */
static void put_with_large_window(const char *path)
{
    enum {
        PLAIN_SIZE = 64 * 1024 * 1024,
        WINDOW_LOG = 27,
    };
    char frame[16 * 1024];
    ZSTD_CCtx *context = ZSTD_createCCtx();
    ZSTD_CCtx_setParameter(context, ZSTD_c_windowLog, WINDOW_LOG);
    ZSTD_inBuffer in = {.src = text_repeat(" ", PLAIN_SIZE), .size = PLAIN_SIZE};
    ZSTD_outBuffer out = {.dst = frame, .size = sizeof frame};
    assert_false(ZSTD_isError(ZSTD_compressStream2(context, &out, &in, ZSTD_e_flush)));
    assert_int_equal(ZSTD_compressStream2(context, &out, &in, ZSTD_e_end), 0);
    ZSTD_freeCCtx(context);
    upstream_put(path, "Content-Encoding: zstd\r\n", "");
    FILE *file = fopen(upstream_file(path), "we");
    assert_non_null(file);
    assert_int_equal(fwrite(frame, out.pos, 1, file), 1);
    fclose(file);
}

/* The index is parsed for this client alone, since its base is not the section's usual one. */
static struct wire *begin_unshared_index(struct rig *rig, int client)
{
    struct wire *wire = client_connect(rig);
    wire_send(wire, text("GET /r/demo HTTP/1.1\r\nHost: other%d\r\n\r\n", client));
    return wire;
}

static void the_windows_of_all_readers_share_one_limit(void **state)
{
    struct rig *rig = *state;
    put_with_large_window("/demo");
    upstream_put("/usual", "", "{}");
    assert_reply(mirror_get(rig, "/usual", ""), 200, "{}");
    /* These clients read no further, so their windows stay in use. */
    for (int client = 0; client < 2; client++)
        assert_int_equal(wire_read_head(begin_unshared_index(rig, client)).status, 200);
    struct wire *wire = begin_unshared_index(rig, 2);
    size_t total = 0;
    const char *data;
    for (size_t length; (length = wire_read_some(wire, SIZE_MAX, &data)) > 0;)
        total += length;
    assert_in_range(total, 0, 64 * 1024);
    assert_contains(daemon_log(&rig->daemon), "/demo needs more memory to unpack than is free");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(an_endless_list_is_passed_on_unread_while_others_are_served,
                      "apt\nserver.workers = 1"),
        REGISTRY_TEST(an_endless_packument_waits_for_its_client_and_is_cut_off,
                      "npm\nserver.workers = 1"),
        REGISTRY_TEST(links_with_a_long_base_count_as_work, "pypi\nserver.workers = 1"),
        REGISTRY_TEST(the_windows_of_all_readers_share_one_limit, "npm\nserver.workers = 1"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
