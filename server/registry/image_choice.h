/* Which manifest a tag stands for in an outage. */
#pragma once

#include "server/registry/body_loader.h"

enum image_choice {
    IMAGE_PENDING,    /* `loader` is busy, and the function must be called again */
    IMAGE_WHOLE,      /* all the layers of some platform are stored */
    IMAGE_INCOMPLETE, /* only a client that has some layers already can pull it */
    IMAGE_NONE,
};

/* Of the manifests that the tag has pointed to, chooses the one that is whole for most platforms,
 * and the newest of equals. `copy` is what the client may have under the tag's own key: a manifest,
 * a history, or none. It is replaced by the reply to send, or released with IMAGE_NONE.
 * `trusts_login` says whether the login's grants count. */
enum image_choice image_choose(const struct request *request, struct body_loader *loader,
                               struct cached_copy *copy, bool trusts_login);
