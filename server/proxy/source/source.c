#include "server/proxy/source/source.h"

#include "server/proxy/source/upstream.h"

struct call *call_open(const struct order *order)
{
    return upstream_open(order);
}
