/* The hooks of a worker at a site that grants leases. */
#pragma once

#include "server/lease/feature.h"

/* Has a holder's GET or HEAD wait for the manager's grant, or tunnels a holder's channel to the
 * manager. Never refuses a request. */
enum admission granting_admit(struct reply *reply, struct failure *failure);

/* Leaves the holder's conditions out of the upstream request where a 304 would not be enough. */
void granting_amend_params(struct upstream_params *params);

/* Tells the manager which version is being sent, and adds the grant to the reply's head. */
void granting_edit_reply(struct reply *reply, struct reply_head *head);

/* Ends any wait for the manager, or tells the manager of a lease that the holder was never sent. */
void granting_end(const struct reply *reply);
