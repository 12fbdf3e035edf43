#include "server/request/context.h"

struct proxy proxy;
const struct tier *tier;
