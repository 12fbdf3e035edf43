#include "server/proxy/sources.h"

#include "server/origin/origin_request.h"
#include "server/request/feature.h"

struct upstream_request *upstream_open_after(const struct feature *skipped,
                                             struct upstream_params *params)
{
    struct upstream_request *upstream;
    ASSERT(params->notify);
    FOR_EACH_HOOK (feature, open_source)
        if ((!skipped || feature->index > skipped->index) &&
            (upstream = feature->open_source(params)))
            return upstream;
    return origin_request_open(params);
}
