/* A registry's copies that are found damaged on the disk, after their head has gone out. */
#include "tests/support/disk_rig.h"
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

#define SETTINGS "go\nregistry r.revalidate = 1h\n" WITH_DISK
#define INDEX "/example.test/demo/@v/list"
#define MODULE "/example.test/demo/@v/v1.0.0.zip"

enum {
    LENGTH = 24 * SLICE
};

static const char *gives_no_validator(struct message request)
{
    return reply_with(200, "", pattern(1, 0, LENGTH));
}

static void assert_damage_is_made_good(struct rig *rig, const char *path)
{
    origin_has_habit(rig->origin, gives_no_validator);
    assert_reply(mirror_get(rig, path, ""), 200, pattern(1, 0, LENGTH));
    await_that(disk_stat(rig, "objects") == 1);
    /* A file that has been served once is not checked again before the head is sent. */
    assert_cache_status(mirror_get(rig, path, ""), "hit");
    flip_byte(in_store(rig, "printf %s $PWD/*.body"), LENGTH / 2);
    struct message reply = mirror_get(rig, path, "");
    assert_cache_status(reply, "hit");
    assert_reply(reply, 200, pattern(1, 0, LENGTH));
    await_that(stat_of(rig, "disk_dropped") > 0);
}

static void an_index_without_a_validator_still_arrives_whole(void **state)
{
    assert_damage_is_made_good(*state, INDEX);
}

static void a_file_without_a_validator_still_arrives_whole(void **state)
{
    assert_damage_is_made_good(*state, MODULE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(an_index_without_a_validator_still_arrives_whole, SETTINGS),
        REGISTRY_TEST(a_file_without_a_validator_still_arrives_whole, SETTINGS),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
