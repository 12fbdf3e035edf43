/* Fits a registry's reply to the one client that is about to get it. */
#pragma once

#include "server/request/reply.h"

/* The `find_derived` hook. Returns the whole rewritten copy of an index that needs no more work. */
struct entry *find_rewritten_body(struct request *request, const struct entry *original);

/* The `edit_reply` hook. */
void edit_reply(struct reply *reply, struct reply_head *head);
