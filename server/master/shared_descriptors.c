#include "server/master/shared_descriptors.h"

#include <string.h>

#include "shm/base/assertion.h"

enum {
    SHARED_MAX = 16
};

static int shared[SHARED_MAX];
static size_t shared_count;

void shared_descriptors_add(const int *descriptors, size_t count)
{
    ASSERT(shared_count + count <= SHARED_MAX);
    memcpy(shared + shared_count, descriptors, count * sizeof *descriptors);
    shared_count += count;
}

const int *shared_descriptors(size_t *count)
{
    *count = shared_count;
    return shared;
}
