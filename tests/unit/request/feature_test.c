/* The table of features, in a program that is linked with none of them. */
#include "server/request/feature.h"

#include "tests/support/testing.h"

static const char *error_of(const char *override)
{
    struct config *config = features_load_config(&(struct config_source){NULL, 1, &override});
    const char *error = config->error ? text("%s", config->error) : NULL;
    config_free(config);
    return error;
}

static void a_missing_feature_is_named_with_its_setting(void **state)
{
    assert_null(error_of("cache.size=4M"));
    assert_contains(
        error_of("cache.disk=/tmp"),
        "[cache] disk needs the disk feature, and this cachectld was built with WITHOUT=disk");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_missing_feature_is_named_with_its_setting),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
