/* Large files that go from the page cache to clients without being read again. */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>

#include "tests/support/disk_rig.h"

#define PATH "/body/1/16000000"
#define SPLICING_TEST(test) RIG_TEST_WITH(test, WITH_DISK "server.workers = 1")

enum {
    SIZE = 16000000,
    /* The server splices only from a file that has been unchanged for longer than this. */
    CLOCK_STEP_SECONDS = 2,
};

/* Where not, as on overlayfs, no read is known to have come from the page cache. */
static bool can_read_without_waiting(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    assert_true(fd >= 0);
    bool can =
        preadv2(fd, &(struct iovec){&(char){0}, 1}, 1, 0, RWF_NOWAIT) >= 0 || errno == EAGAIN;
    close(fd);
    return can;
}

static const char *body_file(struct rig *rig)
{
    return in_store(rig, "printf %s $PWD/*.body");
}

/* Is there a file that matches `wildcard`, and is each one old enough to be spliced from? */
static bool are_old_enough(const char *wildcard)
{
    glob_t files = {0};
    bool are_old = glob(wildcard, 0, NULL, &files) == 0;
    for (size_t i = 0; are_old && i < files.gl_pathc; i++) {
        struct stat status;
        are_old = stat(files.gl_pathv[i], &status) == 0 &&
                  time(NULL) - status.st_ctim.tv_sec > CLOCK_STEP_SECONDS;
    }
    globfree(&files);
    return are_old;
}

/* Asks for PATH and checks the reply. Returns whether over half of it was spliced. */
static bool get_is_spliced(struct rig *rig)
{
    long long before = stat_of(rig, "disk_spliced_bytes");
    assert_reply(client_get(rig, PATH), 200, pattern(1, 0, SIZE));
    return stat_of(rig, "disk_spliced_bytes") > before + SIZE / 2;
}

/* Returns once a reply for PATH has been spliced. That takes one request to store the file, a wait
 * for the file to age, and one more request to verify its slices. */
static void await_splicing(struct rig *rig)
{
    const char *folder = in_store(rig, "printf %s $PWD");
    if (!can_read_without_waiting(text("%s/log", folder)))
        skip();
    if (get_is_spliced(rig))
        return;
    const char *bodies = text("%s/*.body", folder);
    await_that(are_old_enough(bodies));
    await_that(get_is_spliced(rig));
}

static void a_verified_file_is_spliced_whole_and_in_ranges(void **state)
{
    struct rig *rig = *state;
    await_splicing(rig);
    long long spliced = stat_of(rig, "disk_spliced_bytes"), counted = stat_of(rig, "hit_bytes");
    struct wire *wire = client_begin(rig, PATH, "Range: bytes=131001-10000000\r\n");
    wire_send(wire, request_text(rig, "HEAD", PATH, ""));
    wire_send(wire, request_text(rig, "GET", PATH, "Range: bytes=7-7000006,-7000000\r\n"));
    assert_reply(wire_read_reply(wire), 206, pattern(1, 131001, 9869000));
    assert_int_equal(wire_read_head(wire).status, 200);
    struct message parts = wire_read_reply(wire);
    assert_contains(parts.body, text("\r\n\r\n%s\r\n--", pattern(1, 7, 7000000)));
    assert_contains(parts.body, text("\r\n\r\n%s\r\n--", pattern(1, SIZE - 7000000, 7000000)));
    assert_true(stat_of(rig, "disk_spliced_bytes") > spliced + 4000000);
    assert_int_equal(stat_of(rig, "hit_bytes") - counted, 9869000 + parts.length);
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
}

static void a_verified_file_that_is_then_damaged_is_never_served(void **state)
{
    struct rig *rig = *state;
    await_splicing(rig);
    flip_byte(body_file(rig), 3000000);
    assert_reply(client_get(rig, PATH), 200, pattern(1, 0, SIZE));
    assert_int_equal(stat_of(rig, "disk_dropped"), 1);
    await_splicing(rig);
    in_store(rig, "truncate -s 4000000 *.body");
    assert_reply(client_get(rig, PATH), 200, pattern(1, 0, SIZE));
}

/* Returns whether the middle of it has gone. */
static bool drop_from_page_cache(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    fdatasync(fd);
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    void *page = mmap(NULL, 1, PROT_NONE, MAP_SHARED, fd, 8L * SLICE);
    unsigned char state = 1;
    mincore(page, 1, &state);
    munmap(page, 1);
    close(fd);
    return !(state & 1);
}

static void a_verified_file_that_leaves_the_page_cache_is_read_again(void **state)
{
    struct rig *rig = *state;
    await_splicing(rig);
    await_that(drop_from_page_cache(body_file(rig)));
    long long spliced = stat_of(rig, "disk_spliced_bytes");
    assert_reply(client_get(rig, PATH), 200, pattern(1, 0, SIZE));
    assert_in_range(stat_of(rig, "disk_spliced_bytes") - spliced, 0, SLICE);
}

static void a_client_that_leaves_a_spliced_reply_is_let_go(void **state)
{
    struct rig *rig = *state;
    await_splicing(rig);
    for (size_t length = 1; length < SIZE; length *= 8) {
        struct wire *wire = client_begin(rig, PATH, "");
        wire_read(wire, length);
        rig_hang_up(rig, wire);
    }
    await_that(daemon_connections(&rig->daemon) == 0);
    assert_reply(client_get(rig, PATH), 200, pattern(1, 0, SIZE));
}

/* Returns once some of the reply is in the kernel as pages of the file. */
static struct wire *begin_and_stall(struct rig *rig)
{
    await_splicing(rig);
    long long spliced = stat_of(rig, "disk_spliced_bytes");
    struct wire *wire = client_connect(rig);
    setsockopt(wire->fd, SOL_SOCKET, SO_RCVBUF, &(int){SLICE}, sizeof(int));
    wire_send(wire, request_text(rig, "GET", PATH, ""));
    await_that(stat_of(rig, "disk_spliced_bytes") > spliced + 4L * SLICE);
    return wire;
}

static void damage_to_bytes_on_their_way_cuts_the_reply_short(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = begin_and_stall(rig);
    flip_byte(body_file(rig), 4L * SLICE - 1);
    assert_false(wire_read_reply(wire).complete);
    assert_reply(client_get(rig, PATH), 200, pattern(1, 0, SIZE));
}

static void damage_further_on_or_a_purge_leaves_the_reply_whole(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = begin_and_stall(rig);
    flip_byte(body_file(rig), SIZE / 2);
    assert_reply(wire_read_reply(wire), 200, pattern(1, 0, SIZE));
    wire = begin_and_stall(rig);
    ctl(rig, text("purge %s", rig_url(rig, PATH)));
    assert_reply(wire_read_reply(wire), 200, pattern(1, 0, SIZE));
}

static void a_reload_and_going_offline_leave_the_reply_whole(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = begin_and_stall(rig);
    ctl(rig, "reload");
    ctl(rig, "set cache.offline yes");
    assert_reply(wire_read_reply(wire), 200, pattern(1, 0, SIZE));
    await_splicing(rig);
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SPLICING_TEST(a_verified_file_is_spliced_whole_and_in_ranges),
        SPLICING_TEST(a_verified_file_that_is_then_damaged_is_never_served),
        SPLICING_TEST(a_verified_file_that_leaves_the_page_cache_is_read_again),
        SPLICING_TEST(a_client_that_leaves_a_spliced_reply_is_let_go),
        SPLICING_TEST(damage_to_bytes_on_their_way_cuts_the_reply_short),
        SPLICING_TEST(damage_further_on_or_a_purge_leaves_the_reply_whole),
        SPLICING_TEST(a_reload_and_going_offline_leave_the_reply_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
