/* A worker's part at a site that grants leases. */
#pragma once

#include "server/lease/feature.h"

/* Has a holder's request wait for the manager's word, or opens its channel. */
enum admission granting_admit(struct reply *reply, struct failure *failure);

void granting_amend_params(struct request_params *params);

/* Tells the manager what is being sent, and adds its answer to the reply's head. */
void granting_edit_reply(struct reply *reply, struct reply_head *head);

void granting_end(const struct reply *reply);
