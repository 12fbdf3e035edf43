/* A worker's part at a site that grants leases. */
#pragma once

#include "server/lease/manager_link.h"
#include "server/request/reply.h"

/* A holder's request for a lease. */
struct application {
    struct lease_request petition;
    struct grant grant;
    bool confirmed;
    struct task *waiting; /* the client's, until the manager has answered */
    int64_t until_ms;
    uint64_t number; /* among this worker's */
    TAILQ_ENTRY(application) link;
};

/* Returns true if the request must wait for the manager. Its client is then woken. */
bool granting_begin(struct request *request, struct task *client);

static inline bool granting_is_pending(const struct request *request)
{
    return request->application && request->application->waiting;
}

/* Says what is about to be sent. `entry` may be NULL. Without this call, no lease is given. */
void granting_confirm(const struct reply *reply, struct span head, const struct entry *entry,
                      enum refusal refusal);

/* Adds the answer to a reply's head. */
void granting_answer(const struct request *request, struct buffer *head);

void granting_end(const struct request *request);

/* If the request opens a holder's channel, switches protocols and returns the stream to tunnel to.
 */
struct stream *granting_open_channel(struct reply *reply);
