/*
 * What a worker records about its requests, and where each record goes:
 *
 *     record.c         a finished request, in the segment for the console, and in the access log
 *     refusals.c       a connection that ended before any request, in the same places
 *     access_log.c     batches the lines that log_line.c formats, and sends them to the logger
 *     logger.c         the logger process, which alone writes the access log
 *     transfers.c      the downloads and tunnels under way, in the segment for the console
 *     usage.c          the bytes that are delivered and fetched, by host and client, in the segment
 *     savings_file.c   the files in which the master keeps those counts, through savings_table.c
 *     metrics.c        the segment's figures, for Prometheus
 *
 * Calls go one way: from refusals.c to record.c to access_log.c to log_line.c, from transfers.c to
 * usage.c and log_line.c, and from savings_file.c to savings_table.c. A worker writes only to its
 * own slot of the segment, takes no lock, and never waits for the log while it serves.
 */
#pragma once

#include "server/request/reply.h"

/* Records a request that has ended. `began_ns` is by clock_ns(). */
void record_exchange(const struct reply *reply, int64_t began_ns);

/* Counts the bytes that `reply->tunnel` has moved, so that a long tunnel shows in the figures
 * before it ends. record_exchange() counts the rest. */
void record_tunnel_progress(struct reply *reply);
