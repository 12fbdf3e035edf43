/* Reports the failures of sites, without letting an outage flood the messages. */
#include "server/log/site_failures.h"

#include "server/io/loop.h"
#include "server/io/report.h"
#include "server/request/context.h"

enum {
    CAUSES_A_MINUTE = 32,
    REPEAT_MS = 60 * 1000,
};

/* Records a report of `cause`. Returns false if that cause, or too many, were reported lately. */
static bool may_report(uint64_t cause)
{
    static struct recent_report {
        uint64_t cause;
        int64_t until_ms;
    } recent[CAUSES_A_MINUTE];
    struct recent_report *vacant = NULL;
    for (struct recent_report *each = recent; each < recent + CAUSES_A_MINUTE; each++) {
        if (each->until_ms <= loop_now_ms())
            vacant = each;
        else if (each->cause == cause)
            return false;
    }
    if (vacant)
        *vacant = (struct recent_report){.cause = cause, .until_ms = loop_now_ms() + REPEAT_MS};
    return vacant != NULL;
}

void report_site_failure(const struct request *request, const struct failure *failure)
{
    ASSERT(request->site);
    uint64_t cause = segment_hash(proxy.segment, bytes_of(span_from(failure->detail)));
    if (may_report(cause ^ request->scope))
        report("site \"%s\" answered %d (%s): %s", request->site->config->section.name,
               failure->status, proxy_error_name(failure->type), failure->detail);
}
