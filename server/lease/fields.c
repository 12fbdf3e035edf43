/* Reads and writes the Cache-Lease field. */
#include "server/lease/fields.h"

#include <inttypes.h>

#include "server/http/pairs.h"
#include "shm/base/assertion.h"

static const char *const want_names[WANTS] = {"none", "lease", "copy"};

void lease_request_write(struct buffer *out, const struct lease_request *lease_request)
{
    ASSERT(lease_request->want < WANTS);
    buffer_printf(out,
                  "Cache-Lease: holder=%" PRIu64 ", id=%" PRIu64 ", ask=%" PRIu64
                  ", want=%s, gap=%" PRIu64 "\r\n",
                  lease_request->holder, lease_request->id, lease_request->ask,
                  want_names[lease_request->want], lease_request->read_gap_ms);
}

bool lease_request_read(const struct head *request, struct lease_request *lease_request)
{
    struct span list = head_value(request, FIELD_CACHE_LEASE);
    *lease_request =
        (struct lease_request){.holder = pairs_number(list, "holder"),
                               .id = pairs_number(list, "id"),
                               .ask = pairs_number(list, "ask"),
                               .want = pairs_choice(list, "want", want_names, WANTS) % WANTS,
                               .read_gap_ms = pairs_number(list, "gap")};
    return lease_request->holder && lease_request->ask;
}

void grant_write(struct buffer *out, const struct grant *grant)
{
    buffer_printf(out,
                  "Cache-Lease: ask=%" PRIu64 ", session=%" PRIu64 ", term=%" PRId64
                  ", limit=%u, renew=%" PRId64 "\r\n",
                  grant->ask, grant->session, grant->term_ms, grant->limit, grant->renewal_ms);
}

static int64_t term_named(struct span list, const char *name)
{
    uint64_t term_ms = pairs_number(list, name);
    return term_ms < TERM_MAX_MS ? (int64_t)term_ms : TERM_MAX_MS;
}

bool grant_read(const struct head *reply, uint64_t ask, struct grant *grant)
{
    struct span list = head_value(reply, FIELD_CACHE_LEASE);
    uint64_t limit = pairs_number(list, "limit");
    *grant = (struct grant){.ask = pairs_number(list, "ask"),
                            .session = pairs_number(list, "session"),
                            .term_ms = term_named(list, "term"),
                            .limit = limit && limit < UINT32_MAX ? (uint32_t)limit : UINT32_MAX,
                            .renewal_ms = term_named(list, "renew")};
    if (grant->session == 0)
        grant->term_ms = 0;
    return grant->ask == ask;
}
