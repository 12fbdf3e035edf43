/*
 * An index on its way to a client, while the work on it is not done. A client never has all of an
 * index before we have its digests.
 *
 * As a rule a job (index_job.h) does the work, and the filter only holds back the end of the reply,
 * or sends the job's rewritten copy in place of the body. Where no job can, as for an index that is
 * not stored, the filter parses the index for its one client.
 */
#pragma once

#include "server/registry/index_parser.h"
#include "server/request/reply.h"

/* Returns NULL if the body can be sent as it is. */
struct body_filter *index_filter_new(const struct reply *reply, const struct served_index *index);
