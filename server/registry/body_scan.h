/* Scans a whole stored body, which may still be growing, and may move to the disk on the way. */
#pragma once

#include "server/cache/scan.h"

/* Works like scan_next(), with pieces of at most 64 KiB. TIER_END is the end of a whole body. */
enum tier_result body_scan_next(struct scan *scan, struct span *data);
