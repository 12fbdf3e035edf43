/* Building the summary of what a node holds. The agent has no connection, so nothing is sent. */
#include "server/cluster/agent.h"
#include "server/request/context.h"
#include "tests/support/process.h"
#include "tests/support/scratch_store.h"
#include "tests/support/testing.h"

/* Returns the version of the summary once any build that is due has been finished. */
static uint64_t version_after_building(void)
{
    while (summary_exchange_compile_some())
        continue;
    return agent.summary_versions[OWN_PLACE].version;
}

static void a_reconnection_in_the_middle_of_a_build_does_not_stop_later_ones(void **state)
{
    static struct scratch_store scratch;
    static const struct cluster_config config = {0};
    static const struct hmac_key key = {0};
    scratch_open(&scratch, 64 << 20, POLICY_LRU);
    proxy.segment = &scratch.segment;
    proxy.store = scratch.store;
    agent.config = &config;
    agent.key = &key;
    agent.state = agent.redis.state = &scratch.segment.header->cluster;

    summary_exchange_join();
    assert_true(summary_exchange_compile_some());
    summary_exchange_join();
    uint64_t first = version_after_building();
    assert_int_not_equal(first, 0);

    struct new_object object = scratch_object(&proxy.store, 1, 0);
    struct fill fill;
    object.meta.lifetime = UINT32_MAX;
    assert_true(fill_begin(&fill, &proxy.store, &object) && fill_finish(&fill));
    await_that(version_after_building() > first);

    scratch.store = proxy.store;
    scratch_close(&scratch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reconnection_in_the_middle_of_a_build_does_not_stop_later_ones),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
