/* The source that asks other nodes, and the origin when they cannot help. */
#pragma once

#include "server/request/source.h"

struct call *peer_source_open(struct order *order);
