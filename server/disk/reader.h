/* Reads a body from the disk, and checks each slice before any of it is used. struct tier describes
 * the functions. */
#pragma once

#include "server/cache/tier.h"

struct tier_reader *reader_open(struct entry *entry, struct task *task);
enum tier_result reader_verify(struct tier_reader *base, struct range wanted);
enum tier_result reader_read(struct tier_reader *base, struct range wanted);
enum tier_result reader_splice(struct tier_reader *base, struct range wanted, struct stream *socket,
                               size_t *taken);
enum tier_result reader_confirm(struct tier_reader *base);
void reader_close(struct tier_reader *base);
