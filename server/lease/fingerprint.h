/* How a grantor tells one version of an object from another. */
#pragma once

#include "server/http/head.h"
#include "shm/object/entry.h"

/* A fingerprint that no version has. It stands for an object that may no longer be leased. */
#define FINGERPRINT_GONE UINT64_C(2)

/* Returns a hash of the reply's status and its validator or, without a validator, the checksum of
 * its body. Returns 0 if there is neither. `entry` is the stored reply, and may be NULL. */
uint64_t fingerprint_of(const struct head *head, const struct entry *entry);
