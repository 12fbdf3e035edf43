/* The downloads and tunnels under way, ready to show. */
#pragma once

#include "shm/segment/segment.h"
#include "shm/text/units.h"

enum {
    TRANSFERS_SHOWN_MAX = 1024
};

struct transfer_view {
    struct transfer_row row; /* its texts end in a NUL */
    uint64_t followers;
    char client[64];    /* "-" for a download that the server has begun by itself */
    const char *remark; /* goes before the URL; may be empty */
};

/* Fastest first. */
struct transfers {
    struct transfer_totals totals;
    size_t count;
    struct transfer_view items[TRANSFERS_SHOWN_MAX + TRANSFERS_LISTED];
};

void transfers_read(struct transfers *transfers, const struct segment *segment);
struct transfer_totals transfers_total(const struct segment *segment);

const char *transfer_source_name(const struct transfer_row *row);

/* "45%", or "-" if the total is not known. */
struct figure transfer_progress(const struct transfer_row *row);

/* "2 downloads and 1 tunnel at 1.5M a second" */
void transfers_describe(const struct transfer_totals *totals, char *text, size_t size);
