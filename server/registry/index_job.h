/*
 * A job works on one stored body of an index, once for all the clients of all workers. It reads the
 * body from the cache as fast as that comes, and belongs to no client. A cache lock says that a job
 * is running, so another is started if its worker dies. A small index is done at once.
 */
#pragma once

#include "server/cache/waiting.h"
#include "server/registry/index_parser.h"

/* Has the index read for its digests, unless a job is doing that. Returns false if the index is not
 * stored. Otherwise `waiter` runs `task` when the job has ended, if it has not ended yet. */
bool index_job_read(const struct served_index *index, struct waiter *waiter, struct task *task);

/* Returns the index's rewritten copy (rewritten_copy.h), pinned, and starts the job that writes it
 * if there is none. The job also reads the digests. Returns NULL if no such copy is to be had. */
struct entry *index_job_rewrite(const struct served_index *index);
