#include "server/request/feature.h"

#include "server/config/assets.h"
#include "server/config/settings.h"
#include "server/io/memory.h"
#include "shm/base/array.h"
#include "shm/base/assertion.h"

struct feature *features_built[FEATURES_MAX + 1], *features_in_use[FEATURES_MAX + 1];

static void load(const struct feature_line *line, struct config *config)
{
    if (!line->feature)
        config_fail(config, config->path ? config->path : "-o",
                    "%s needs the %s feature, and this cachectld was built with WITHOUT=%s; "
                    "take the setting out, or use a full build",
                    line->setting, line->name, line->name);
    else if (line->feature->load)
        line->feature->load(config);
}

struct config *features_load_config(const struct config_source *source)
{
    struct config *config = assets_load_config(source);
    unsigned built = 0;
    for (const struct feature_line *line = feature_table; line->name; line++) {
        if (line->feature) {
            line->feature->index = built;
            ARRAY_APPEND_WITHIN(features_built, built, FEATURES_MAX) = line->feature;
        }
        if (!config->error && line->is_used(config))
            load(line, config);
    }
    return config;
}

void features_choose(const struct config *config)
{
    size_t count = 0;
    for (const struct feature_line *line = feature_table; line->name; line++)
        if (line->is_used(config))
            ARRAY_APPEND_WITHIN(features_in_use, count, FEATURES_MAX) = line->feature;
    features_in_use[count] = NULL;
}

void *feature_state(const struct feature *feature, struct request *request, size_t size)
{
    ASSERT(feature->index < FEATURES_MAX);
    void **state = &request->feature_states[feature->index];
    return *state ? *state : (*state = must_allocate(size));
}
