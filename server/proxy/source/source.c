#include "server/proxy/source/source.h"

#include "server/proxy/disk/disk_source.h"
#include "server/proxy/disk/tier.h"
#include "server/proxy/source/upstream.h"

struct call *call_open(const struct order *order)
{
    bool for_origin =
        order->request->head.present & (HAS(IF_MATCH) | HAS(IF_UNMODIFIED_SINCE)) & ~order->omit;
    if (tier.disk && request_is_cacheable(order->request) && !for_origin)
        return disk_source_open(order);
    return upstream_open(order);
}
