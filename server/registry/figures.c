/* Finds a registry's counters in the segment by the section's name, and updates them. */
#include "server/registry/figures.h"

#include <stdio.h>

#include "server/config/registries.h"
#include "server/io/report.h"
#include "server/registry/registry_request.h"

static struct registry_figures *figures_named(const char *name)
{
    /* A retiring worker counts here if a reload has removed its registry. */
    static struct registry_figures discarded;
    struct registry_figures *all = proxy.segment->header->registries;
    for (struct registry_figures *figures = all; figures < all + REGISTRIES_MAX; figures++)
        if (strncmp(figures->name, name, sizeof figures->name) == 0)
            return figures;
    return &discarded;
}

struct registry_figures *figures_of(const struct registry *registry)
{
    return figures_named(registry->name);
}

void figures_assign(void)
{
    struct registry_figures *all = proxy.segment->header->registries;
    for (struct registry_figures *figures = all; figures < all + REGISTRIES_MAX; figures++)
        if (figures->name[0] && !registry_named(proxy.config, span_from(figures->name)))
            memset(figures, 0, sizeof *figures);
    for (size_t i = 0; i < proxy.config->registries.count; i++) {
        const struct registry *registry = &proxy.config->registries.items[i];
        struct registry_figures *figures =
            figures_of(registry)->name[0] ? figures_of(registry) : figures_named("");
        snprintf(figures->kind, sizeof figures->kind, "%s", registry_kind_names[registry->kind]);
        snprintf(figures->name, sizeof figures->name, "%s", registry->name);
    }
}

void figures_count(const struct reply *reply)
{
    const struct registry_request *state = registry_request(reply->request);
    if (!is_for_stored_path(state) || reply->request->client.is_cache)
        return;
    struct registry_figures *figures = figures_of(state->target.registry);
    figures->requests++;
    figures->hits += outcome_saved_bytes(&reply->outcome);
    figures->covered += reply->outcome.served_on_error;
}

void figures_count_bytes(const char *name, const struct usage *usage)
{
    struct registry_figures *figures = figures_named(name);
    figures->bytes += usage->figures[USAGE_BYTES];
    figures->fetched_bytes += usage->figures[USAGE_FETCHED_BYTES];
}

void figures_count_trimming(const struct request *request, const char *offer)
{
    enum {
        REPORT_GAP_MS = 10 * 60 * 1000 /* for each index */
    };
    const struct target *target = &registry_request(request)->target;
    figures_of(target->registry)->trimmed++;
    if (record_read(RECORD_TRIMMING_REPORTED, request->hash).age_ms < REPORT_GAP_MS)
        return;
    record_write(RECORD_TRIMMING_REPORTED, request->hash, NULL);
    report("[registry %s] the upstream has failed, so %.*s offers %s", target->registry->name,
           SPAN_ARGS(target_shown_path(target)), offer);
}
