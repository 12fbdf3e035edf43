#include "server/proxy/proxy.h"

struct proxy proxy;
const struct tier *tier;
