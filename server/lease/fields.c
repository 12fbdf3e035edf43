#include "server/lease/fields.h"

#include <inttypes.h>

#include "server/http/pairs.h"

static const char *const want_names[WANTS] = {"none", "lease", "copy"};

void lease_request_write(struct buffer *out, const struct lease_request *lease_request)
{
    buffer_printf(out,
                  "Cache-Lease: holder=%" PRIu64 ", id=%" PRIu64 ", ask=%" PRIu64
                  ", want=%s, gap=%" PRIu64 "\r\n",
                  lease_request->holder, lease_request->id, lease_request->ask,
                  want_names[lease_request->want], lease_request->read_gap_ms);
}

bool lease_request_read(const struct head *request, struct lease_request *lease_request)
{
    struct span list = head_value(request, FIELD_CACHE_LEASE);
    *lease_request = (struct lease_request){
        pairs_number(list, "holder"), pairs_number(list, "id"), pairs_number(list, "ask"),
        pairs_choice(list, "want", want_names, WANTS) % WANTS, pairs_number(list, "gap")};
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
    *grant = (struct grant){pairs_number(list, "ask"), pairs_number(list, "session"),
                            term_named(list, "term"),
                            limit && limit < UINT32_MAX ? (uint32_t)limit : UINT32_MAX,
                            .renewal_ms = term_named(list, "renew")};
    if (grant->session == 0)
        grant->term_ms = 0;
    return grant->ask == ask;
}

bool line_cut(struct span *input, struct span *verb, struct span *rest)
{
    if (!span_contains(*input, '\n'))
        return false;
    struct span line = span_cut(input, '\n');
    *rest = span_cut(&line, '\r');
    *verb = span_cut(rest, ' ');
    return true;
}
