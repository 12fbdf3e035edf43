/* In an outage, an index offers only the versions that are stored; see kinds/trim.h. */
#pragma once

#include "server/registry/body_loader.h"

struct trimming;

/* `notify` says when to call trim_index() again. */
struct trimming *trimming_new(struct request *request, void (*notify)(void *owner), void *owner);

/* Replaces `copy` by its trimmed form, and counts and logs that. The copy stays as it is if all of
 * its versions are stored, or none. It stays too with LOAD_FAILED. After LOAD_PENDING, the function
 * must be called again, with the same copy. */
enum load_result trim_index(struct trimming *trimming, struct cached_copy *copy);

/* `*trimming` may be NULL, and is afterwards. */
void trimming_close(struct trimming **trimming);
