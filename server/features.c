/* The one place that names the features. */
#include "server/request/feature.h"

/*      folder   when it is in use    the setting that asks for it */
#define FEATURES                                                                                   \
    FEATURE(disk, config_has_disk, "[cache] disk")                                                 \
    FEATURE(registry, config_has_registries, "[registry]")                                         \
    FEATURE(lease, config_uses_leases, "this [site] leases or [rule] consistency")                 \
    FEATURE(cluster, config_is_clustered, "[cluster] redis")

/* Weak, so that one whose folder is not built is NULL. */
#define FEATURE(name, is_used, setting) extern struct feature name##_feature __attribute__((weak));
FEATURES
#undef FEATURE

#define FEATURE(name, is_used, setting) {#name, &name##_feature, is_used, setting},
const struct feature_line feature_table[] = {FEATURES{0}};
