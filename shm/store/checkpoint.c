/* Copies the checkpoint into and out of the disk's index, under the semaphore. */
#include "shm/store/checkpoint.h"

void checkpoint_save(struct store *index, const struct checkpoint *checkpoint)
{
    ASSERT(checkpoint->size <= CHECKPOINT_MAX);
    store_lock(index);
    JOURNAL_SET(index->segment->pool.journal, index->segment->header->disk.checkpoint, *checkpoint);
    store_unlock(index);
}

struct checkpoint checkpoint_load(struct store *index)
{
    store_lock(index);
    struct checkpoint checkpoint = index->segment->header->disk.checkpoint;
    store_unlock(index);
    return checkpoint;
}
