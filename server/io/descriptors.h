/*
 * A process's budget of descriptors. Sockets and cached files are counted against the limit on open
 * files. New clients may not have the last eighth or so, which is kept for serving the clients that
 * are here. Connections to servers may not have the last few, which are kept for what is open only
 * briefly and is not counted, such as a disk's file or a DNS query's socket.
 *
 * Whatever holds a descriptor without using it is listed as idle. When the count nears the reserve,
 * the idle are closed, oldest first.
 */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

enum {
    /* Work that finds no descriptor tries again this often, and fails after this long. */
    DESCRIPTOR_RETRY_MS = 20,
    DESCRIPTOR_WAIT_MS = 3000,
};

/* Starts the budget, once the descriptors that last as long as the process are open. A process that
 * never calls this has no reserve. */
void descriptors_open(void);
/* Reads the limit again, since prlimit(1) can change it. */
void descriptors_follow_limit(void);

/* Counts a descriptor that has been opened, or closed. */
void descriptors_add(void);
void descriptors_remove(void);

enum descriptor_use {
    DESCRIPTOR_FOR_CLIENT,
    DESCRIPTOR_FOR_SERVER,
};

bool descriptors_have_room(enum descriptor_use use);

static inline bool is_out_of_descriptors(int error)
{
    return error == EMFILE || error == ENFILE;
}

/* Returns the errno with which the kernel refuses a descriptor now, or 0. This explains the failure
 * of a library that does not say why it failed. */
int descriptors_probe(void);

/* Records that work must wait because of `error`, which is EMFILE if the budget has no room. Idle
 * descriptors are then closed, whatever the count says. */
void descriptors_record_shortage(enum descriptor_use use, int error);
/* Has work of this kind had to wait in the last `time_ms`? */
bool descriptors_were_short(enum descriptor_use use, int64_t time_ms);

enum idle_kind {
    IDLE_CACHED,  /* a pooled connection or an open file, whose closing no one notices */
    IDLE_CLIENT,  /* a client with no request under way */
    IDLE_STALLED, /* a client that has stopped within a handshake or a head; the last resort */
    IDLE_KINDS,
};

/* Zero it and set `close` before use. Unlist it before freeing it. */
struct idle {
    TAILQ_ENTRY(idle) link;
    enum idle_kind kind;
    bool is_listed;
    int64_t since_ms;
    /* Called from the loop, with the item unlisted. Returns false, and closes nothing, if the
     * descriptor is in use after all. So an owner need not unlist what becomes busy. */
    bool (*close)(struct idle *idle);
};

/* Lists the item as idle from now on, also if it is listed already. */
void idle_list(struct idle *idle, enum idle_kind kind);
void idle_unlist(struct idle *idle);
