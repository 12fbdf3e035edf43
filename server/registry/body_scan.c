#include "server/registry/body_scan.h"

#include "server/cache/lookup.h"

enum {
    PIECE_MAX = 64 * 1024
};

enum tier_result body_scan_next(struct scan *scan, struct span *data)
{
    enum tier_result result = scan_next(scan, scan->offset + PIECE_MAX, data);
    struct entry *rest = result == TIER_ABSENT ? lookup_continuation(scan->entry) : NULL;
    if (!rest)
        return result;
    struct scan last = *scan;
    scan_close(scan);
    scan_open(scan, rest, last.notify, last.owner);
    entry_drop(&rest);
    scan->offset = last.offset;
    return scan_next(scan, scan->offset + PIECE_MAX, data);
}
