/* An end-to-end test with a disk. */
#pragma once

#include "tests/support/rig.h"

#define WITH_DISK "cache.size = 2M\ncache.disk = store\ncache.disk_size = 100M\n"
#define LARGE "/body/1/5000000"

enum {
    SLICE = 128 * 1024
};

/* A number under "disk" in `stats`. */
long long disk_stat(struct rig *rig, const char *key);

/* A full disk refuses downloads while its writer has yet to make room for earlier ones. This waits
 * for that, if there is a disk. */
void await_room_on_disk(struct rig *rig);

/* Stops the server, removes its segment, and starts it again. */
void reboot_with(struct rig *rig, int signal, const char *settings);

/* Runs a command among the store's files, and returns its output. */
const char *in_store(struct rig *rig, const char *command);

void flip_byte(const char *path, off_t offset);

pid_t disk_writer_of(struct rig *rig);
