/*
 * Finding out whether this node has missed a purge. While Redis keeps running, and has the last
 * entry that a node has read, that node has missed nothing. Otherwise it says hello, with the last
 * purge that it knows of; and one that hears of a purge that it never saw has all that it holds
 * revalidated. A node that was stopped at the time also needs a witness: a hello from one that
 * knows of every purge since it left.
 *
 * A purge may also be lost before it reaches Redis, with the segment of the node that made it. A
 * node that starts with no record tells the others so if Redis still has it as running; and if
 * Redis has lost that too, they go by whether they last saw it up.
 */
#pragma once

#include "server/cluster/purge_stream.h"

/* Returns false until the node knows where it left off, which the disk may have to tell it. */
bool missed_purges_open(void);

/* Call it on each new connection. It may move the position that is read from. */
void missed_purges_join(void);

void missed_purges_handle_hello(const struct stream_entry *hello);

/* Call it each turn. It says how far stored objects are to be trusted, and has the disk keep our
 * place. */
void missed_purges_poll(bool is_caught_up);

/* Has all that is stored revalidated, for the `cause` that it reports. */
void missed_purges_outdate_all(const char *cause);
