#include "tests/support/disk_rig.h"

#include <fcntl.h>
#include <stdlib.h>

#include "shm/segment/segment.h"

long long disk_stat(struct rig *rig, const char *key)
{
    return json_integer_value(
        json_object_get(json_object_get(daemon_json(&rig->daemon, "stats"), "disk"), key));
}

void await_room_on_disk(struct rig *rig)
{
    char name[INSTANCE_PATH_SIZE];
    struct segment index;
    disk_index_name(name, rig->daemon.name);
    int fd = segment_open(name, O_RDONLY);
    if (fd < 0)
        return;
    assert_null(segment_map(&index, fd, SEGMENT_WATCH));
    await_that(index.header->disk.uncounted == 0);
    segment_unmap(&index);
    close(fd);
}

void reboot_with(struct rig *rig, int signal, const char *settings)
{
    daemon_stop(&rig->daemon, signal);
    ctl(rig, "destroy");
    rig_start(rig, settings);
}

const char *in_store(struct rig *rig, const char *command)
{
    return shell("cd %s/store/cachectl.data && %s", rig->daemon.folder, command).out;
}

/* Helpers start before workers. */
pid_t disk_writer_of(struct rig *rig)
{
    return (pid_t)strtol(read_file(text("/proc/%1$d/task/%1$d/children", rig->daemon.pid)), NULL,
                         10);
}

void flip_byte(const char *path, off_t offset)
{
    int fd = open(path, O_RDWR | O_CLOEXEC);
    char byte = 0;
    assert_int_equal(pread(fd, &byte, 1, offset), 1);
    assert_int_equal(pwrite(fd, (char[]){(char)(byte ^ 1)}, 1, offset), 1);
    close(fd);
}
