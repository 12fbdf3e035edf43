/* A worker's part under a rule that asks for leases. */
#pragma once

#include "server/request/request.h"
#include "shm/fill.h"

/* Counts a read, and decides what to ask for if the request goes forward. `entry` may be NULL. */
void holding_note_read(struct request *request, const struct entry *entry);

/* Adds the petition to a head that is about to be sent. */
void holding_ask(struct buffer *head, struct request *request);

void holding_take_reply(struct request *request, const struct head *reply, bool redirected);

/* Gives the draft the lease that the reply came with, or marks it as polled. */
void holding_annotate(const struct request *request, struct draft *draft);

/* For how much longer an entry with a note is vouched for; 0 if it is not. */
int64_t holding_time_left_ms(const struct entry *entry);

/* Frequency times cost over size. */
float holding_utility(const struct entry *entry);
