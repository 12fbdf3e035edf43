/*
 * The file in which the lasting records (records.h) outlast a restart. It lies in the disk's folder
 * or, without a disk, beside the segment.
 *
 * The file is a ring of entries, each with a time and a checksum of its own. So workers append to
 * it without a lock, and damage costs only the entries that it touches.
 */
#pragma once

#include "server/config/config.h"

enum {
    RECORD_VALUE_SIZE = 16
};

struct lasting_record {
    uint64_t key;
    int64_t written_ns;
    uint8_t value[RECORD_VALUE_SIZE];
};

/* Opens or makes the file, in the master, and gives `restore` each record in it. Sets `seed` to
 * the secret that the file's keys are hashed with. Returns the descriptor, which workers must
 * inherit, or -1 with errno set. */
int record_file_open(const struct config *config, uint64_t *seed,
                     void (*restore)(const struct lasting_record *record));

/* Has a thread write the record, at the end of this turn. Does nothing without a file. */
void record_file_append(const struct lasting_record *record);
