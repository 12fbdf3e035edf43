/*
 * Finds out whether this node has missed a purge, and forces revalidation of all that is stored if
 * it has or may have.
 *
 * A node has missed nothing while Redis keeps running and still has the last entry that the node
 * read. Otherwise the node adds a hello to the stream, which names the last purge that it knows of.
 * A node that reads of a purge which it never saw has missed that purge. A node that was stopped
 * when Redis lost entries also needs a witness: a hello from a node that knows of every purge since
 * the stop.
 *
 * A purge may also be lost before it reaches Redis, along with the segment of the node that made
 * it. A node that starts with no record of the stream says so in its hello if Redis still has it
 * marked as running. If Redis has lost that mark too, the other nodes go by whether the node was up
 * when they last heard from Redis.
 */
#pragma once

#include "server/cluster/purge_stream.h"

/* Returns false until the node knows its position in the stream. With a disk, that takes until the
 * disk's index has been loaded. */
bool missed_purges_open(void);

/* Checks the stream after each new connection. May move the position from which it is read. */
void missed_purges_join(void);

/* Compares what another node's hello says with what this node has read. */
void missed_purges_handle_hello(const struct stream_entry *hello);

/* Updates how far stored objects are trusted, and saves the position in the disk's checkpoint. Call
 * this on each turn of the loop. */
void missed_purges_poll(bool is_caught_up);

/* Acts on a purge that was certainly missed: nothing stored is served again until it has been
 * revalidated. `cause` goes to the log. */
void missed_purges_outdate_all(const char *cause);
