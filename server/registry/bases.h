/*
 * A base is the address by which a client has reached a section, and which its links are rewritten
 * to. It comes from the Host field, so a client can make up any number. Only the few most used
 * bases of a section are "usual", and have rewritten indexes stored for them.
 */
#pragma once

#include "server/registry/registry_request.h"

/* Maps the table that all workers share. Returns false if there is no memory. */
bool bases_map(void);

/* Identifies the request's base. The id is 0 if the client has named the upstream itself. */
uint64_t base_id_of(const struct registry_request *state);
/* Counts a use of the base, which may thereby become usual in place of the least used one. */
void base_count_use(const struct registry *registry, uint64_t base_id);
bool base_is_usual(const struct registry *registry, uint64_t base_id);
