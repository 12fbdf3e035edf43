/* Fetches each leased version in the background, and gives the result to the lease table. */
#include "server/lease/origin_checks.h"

#include "server/io/memory.h"
#include "server/lease/fingerprint.h"
#include "server/proxy/background_fetch.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

enum {
    UNDER_WAY_MAX = 32, /* beyond the checks that one call of checks_start_due() has earned */
};

struct check {
    struct lease_table *table;
    uint32_t scope;
    struct buffer variant; /* a copy, since the table may forget the version during the fetch */
};

static unsigned under_way;

static void end(struct check *check)
{
    buffer_free(&check->variant);
    free(check);
    ASSERT(under_way > 0);
    under_way--;
}

/* Returns 0 if the check has failed, and FINGERPRINT_GONE if the origin's reply may not be
 * leased. */
static uint64_t fingerprint_found(const struct fetch *fetch)
{
    enum uncacheable_reason uncacheable_reason = fetch->uncacheable_reason;
    if (!fetch->reply || uncacheable_reason == UNCACHEABLE_ERROR ||
        uncacheable_reason == UNCACHEABLE_CUT)
        return 0;
    uint64_t fingerprint = fingerprint_of(fetch->reply, fetch_entry(fetch));
    return fingerprint && uncacheable_reason != UNCACHEABLE_PRIVATE &&
                   uncacheable_reason != UNCACHEABLE_NO_STORE
               ? fingerprint
               : FINGERPRINT_GONE;
}

static void on_done(void *context, const struct fetch *fetch)
{
    struct check *check = context;
    struct version found = {.fingerprint = fingerprint_found(fetch),
                            .scope = check->scope,
                            .variant = buffer_span(&check->variant)};
    check->table->now_ms = clock_ms();
    lease_table_compare(check->table, buffer_span(&fetch->request->key), &found);
    end(check);
}

/* A fetch that cannot be started counts as a failed check. */
static void start(struct lease_table *table, const struct leased_object *object,
                  const struct version *version)
{
    struct check *check = must_allocate(sizeof *check);
    *check = (struct check){.table = table, .scope = version->scope};
    buffer_add(&check->variant, version->variant);
    under_way++;
    proxy_count(COUNT_lease_checks, 1);
    struct span url = version->url.length ? version->url : object_key(object);
    struct background_fetch fetch = {
        .scope = version->scope, .url = url, .variant = version->variant, .only_checks = true};
    if (background_fetch_start(&fetch, on_done, check))
        return;
    lease_table_compare(table, object_key(object),
                        &(struct version){.scope = version->scope, .variant = version->variant});
    end(check);
}

void checks_start_due(struct lease_table *table, int64_t elapsed_ms)
{
    static int64_t allowance; /* in thousandths of a check */
    const struct leases_config *config = &proxy.config->leases;
    int64_t earned = config->check_rate * elapsed_ms;
    allowance = (allowance < 1000 ? allowance : 0) + earned;
    for (const struct leased_object *object;
         config->check && allowance >= 1000 && under_way < UNDER_WAY_MAX + earned / 1000 &&
         (object = lease_table_next_to_check(table, table->now_ms - config->check));) {
        const struct kept_version *kept;
        SLIST_FOREACH(kept, &object->versions, link)
        {
            start(table, object, &kept->version);
            allowance -= 1000;
        }
    }
}
