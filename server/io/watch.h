/* Reports the readiness of a descriptor that the caller reads, writes and closes. */
#pragma once

struct watch;

/* Calls `ready` whenever one of the poll(2) `events` holds, until the watch is stopped. */
struct watch *watch_start(int fd, short events, void (*ready)(void *context, int events),
                          void *context);

/* Stops and frees the watch. May be called from `ready`. The descriptor may be closed straight
 * afterwards. */
void watch_stop(struct watch *watch);
