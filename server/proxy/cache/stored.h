/* Reading what the proxy keeps in an entry. */
#pragma once

#include "server/http/freshness.h"
#include "server/http/range.h"
#include "server/proxy/request.h"
#include "shm/entry.h"

/* As of now. */
struct freshness stored_freshness(const struct entry *entry);

/* Parses its head into `head`, and returns that. A part has the head that its whole would have. */
const struct head *stored_head(const struct entry *entry, struct head *head);

/* Which bytes of the representation it holds, or will hold. */
struct range stored_range(const struct entry *entry);

/* The length of the whole representation, or LENGTH_UNKNOWN. */
uint64_t stored_total(const struct entry *entry);

/* Is it of the request's site and variant? */
bool stored_suits(const struct entry *entry, const struct request *request);
