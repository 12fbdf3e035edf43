/* The queue that paces the work on replicas. */
#include "server/cluster/replica_queue.h"
#include "tests/support/testing.h"

static struct replica_job jobs[5];
static char started[16]; /* the jobs' indexes as digits, in the order of their starts */

static void start(struct replica_job *job)
{
    started[strlen(started)] = (char)('0' + (job - jobs));
}

static const char *started_after_a_turn(void)
{
    loop_turn(0);
    return started;
}

static void jobs_run_in_order_and_only_a_few_at_a_time(void **state)
{
    static struct replica_queue queue = {.start = start, .running_max = 2};
    assert_int_equal(loop_open(LOOP_EPOLL), 0);
    for (size_t i = 0; i < 4; i++)
        replica_queue_add(&queue, &jobs[i]);
    assert_string_equal(started, "");
    assert_string_equal(started_after_a_turn(), "01");
    replica_job_end(&jobs[1]);
    assert_string_equal(started_after_a_turn(), "012");
    replica_job_postpone(&jobs[0], 0);
    assert_string_equal(started_after_a_turn(), "0123");
    replica_job_end(&jobs[2]);
    await_that(strcmp(started_after_a_turn(), "01230") == 0);
    replica_job_end(&jobs[3]);
    replica_job_end(&jobs[0]);
    assert_int_equal(queue.jobs, 0);
    replica_queue_add(&queue, &jobs[4]);
    assert_string_equal(started_after_a_turn(), "012304");
    loop_close();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(jobs_run_in_order_and_only_a_few_at_a_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
