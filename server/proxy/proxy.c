#include "server/proxy/proxy.h"

struct proxy proxy;
