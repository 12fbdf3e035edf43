#include "server/request/context.h"

struct proxy proxy;
