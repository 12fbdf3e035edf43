#include "shm/checkpoint.h"

void checkpoint_save(struct store *index, const void *data, size_t size)
{
    struct checkpoint checkpoint = {(uint32_t)size};
    assert(size <= CHECKPOINT_MAX);
    memcpy(checkpoint.data, data, size);
    store_lock(index);
    JOURNAL_SET(index->segment->pool.journal, index->segment->header->disk.checkpoint, checkpoint);
    store_unlock(index);
}

size_t checkpoint_load(struct store *index, char data[static CHECKPOINT_MAX])
{
    store_lock(index);
    struct checkpoint checkpoint = index->segment->header->disk.checkpoint;
    store_unlock(index);
    memcpy(data, checkpoint.data, CHECKPOINT_MAX);
    return checkpoint.size;
}
