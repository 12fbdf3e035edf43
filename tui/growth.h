/* Says how to make the cache larger, within the memory that the master has found there to be. */
#pragma once

#include "tui/instance.h"

struct remedy {
    const char *setting; /* "memory" if only more of that would help */
    char text[120];      /* begins in lower case, and has no full stop */
};

bool growth_allows_size(const struct instance *instance, double factor);
/* Is there memory enough to add a disk? */
bool growth_allows_disk(const struct instance *instance);

/* These two are for a server without a disk. */
struct remedy growth_by_adding_disk(const struct instance *instance);
struct remedy advise_more_memory(const struct instance *instance);

struct remedy advise_disk_size(const struct instance *instance);

/* Names the disk's size or its index, whichever has run out. */
struct remedy advise_disk_or_index(const struct instance *instance);

/* Is the disk's index full, or nearly so, while the disk has much room left? */
bool is_disk_limited_by_index(const struct instance *instance);
