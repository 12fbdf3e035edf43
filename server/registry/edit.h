/* Fits a registry's reply to the one client that is about to get it. */
#pragma once

#include "server/request/reply.h"

/* The `edit_reply` hook. */
void edit_reply(struct reply *reply, struct reply_head *head);
