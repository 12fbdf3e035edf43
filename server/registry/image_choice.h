/* Which manifest a tag stands for in an outage. */
#pragma once

#include "server/registry/body_loader.h"

/* Of the manifests that the tag has pointed to, chooses the one that is whole for most platforms,
 * and the newest of equals. `copy` is what the client may have under the tag's own key: a manifest,
 * a history, or none. It is replaced by the reply to send, or by none. `trusts_login` says whether
 * the login's grants count. `merit` is set as for struct fallback. Returns false while `loader` is
 * busy, and must then be called again. */
bool image_choose(const struct request *request, struct body_loader *loader,
                  struct cached_copy *copy, bool trusts_login, uint64_t *merit);
