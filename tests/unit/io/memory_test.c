/* Free lists and receive buffers, and that AddressSanitizer sees a use after free in them. */
#include "server/io/memory.h"

#include <sys/resource.h>
#include <sys/wait.h>

#include "server/io/stream.h"
#include "tests/support/testing.h"

#if POISONS_MEMORY
#include <sanitizer/lsan_interface.h>
#endif

struct object {
    int number;
    char *text;
};

/* Runs `misuse` in a child, which AddressSanitizer must stop. */
static void assert_reported(void (*misuse)(void))
{
    if (!POISONS_MEMORY)
        skip();
    FILE *errors = tmpfile();
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        dup2(fileno(errors), STDERR_FILENO);
        misuse();
        _exit(0);
    }
    int status;
    char report[4096] = "";
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(pread(fileno(errors), report, sizeof report - 1, 0) >= 0);
    fclose(errors);
    assert_contains(report, "use-after-poison");
    assert_int_not_equal(status, 0);
}

static void an_object_comes_back_as_it_was_kept(void **state)
{
    static struct free_list list;
    for (int round = 0; round <= FREE_LIST_QUARANTINE; round++) {
        struct object *fresh = free_list_take(&list, sizeof *fresh);
        assert_true(fresh->number == 0 && !fresh->text);
        *fresh = (struct object){.number = round + 1, .text = strdup("kept")};
        assert_true(free_list_keep(&list, fresh));
    }
#if POISONS_MEMORY
    assert_int_equal(__lsan_do_recoverable_leak_check(), 0); /* only kept objects own the texts */
#endif
    struct object *reused = free_list_take(&list, sizeof *reused);
    assert_int_equal(reused->number, 1);
    assert_string_equal(reused->text, "kept");
    free(reused->text);
    free(reused);
}

static void write_to_a_kept_object(void)
{
    static struct free_list list;
    struct object *stale = free_list_take(&list, sizeof *stale);
    free_list_keep(&list, stale);
    free(free_list_take(&list, sizeof *stale)); /* the quarantine makes this another object */
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): this misuse is what the test is about. */
    *(volatile int *)&stale->number = 1;
}

static void keep_an_object_twice(void)
{
    static struct free_list list;
    struct object *object = free_list_take(&list, sizeof *object);
    free_list_keep(&list, object);
    free_list_keep(&list, object);
}

static void write_to_the_bytes_of_a_freed_outbox(void)
{
    struct outbox *outbox = outbox_new();
    outbox_copy(outbox, "bytes", 5);
    volatile char *stale = outbox->copies;
    outbox_free(outbox);
    *stale = 0;
}

static void a_use_after_free_is_reported(void **state)
{
    assert_reported(write_to_a_kept_object);
    assert_reported(keep_an_object_twice);
    assert_reported(write_to_the_bytes_of_a_freed_outbox);
}

static enum loop_kind loop_kind;
static struct stream *reader;
static const char *stale_input;

static void keep_input(void *owner)
{
    stale_input = reader->input;
    stream_consume(reader, reader->input_length);
}

static void read_input_after_its_notification(void)
{
    int ends[2];
    if (loop_open(loop_kind) != 0 || socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0 ||
        write(ends[1], "input", 5) != 5)
        return;
    reader = stream_open(ends[0], keep_input, NULL);
    while (!stale_input)
        loop_turn(10);
    (void)*(const volatile char *)stale_input;
}

static void a_stale_receive_buffer_of_epoll_is_reported(void **state)
{
    loop_kind = LOOP_EPOLL;
    assert_reported(read_input_after_its_notification);
}

static void a_stale_receive_buffer_of_io_uring_is_reported(void **state)
{
    loop_kind = LOOP_IO_URING;
    if (loop_open(loop_kind) != 0)
        skip();
    loop_close();
    assert_reported(read_input_after_its_notification);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_object_comes_back_as_it_was_kept),
        cmocka_unit_test(a_use_after_free_is_reported),
        cmocka_unit_test(a_stale_receive_buffer_of_epoll_is_reported),
        cmocka_unit_test(a_stale_receive_buffer_of_io_uring_is_reported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
