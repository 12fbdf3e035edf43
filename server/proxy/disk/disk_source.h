/* The source that answers from the disk, and otherwise stands between memory and the origin: it
 * keeps the disk up to date with what passes, and takes in what is too large for memory. */
#pragma once

#include "server/proxy/source/source.h"

/* The request is cacheable. */
struct call *disk_source_open(const struct order *order);
