/* In an outage, an index offers only the versions that are stored; see kinds/trim.h. */
#pragma once

#include "server/registry/body_loader.h"

/* Replaces `copy` by its trimmed form, and counts and logs that. The copy stays as it is if all of
 * its versions are stored, or none. It stays too with LOAD_FAILED. After LOAD_PENDING, the function
 * must be called again. */
enum load_result trim_index(const struct request *request, struct body_loader *loader,
                            struct cached_copy *copy);
