/* The master's part in the disk tier. Without a disk, these do nothing. */
#pragma once

#include "server/master/state.h"

bool disk_feature_open(struct error *failure);
void disk_feature_close(void);

/* Adds the descriptors that children need for it. Returns how many. */
enum {
    DISK_DESCRIPTORS = 3
};
size_t disk_feature_descriptors(int *keep);
