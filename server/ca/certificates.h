/* Keeping the inspected hosts supplied with certificates, and the operator told of the authority.
 */
#pragma once

#include "server/ca/signer.h"

/* Has them signed for a configuration that is not yet in force, and adds to its remarks. */
bool certificates_prepare(struct config *config, enum if_missing if_missing, struct error *failure);

/* Renews the certificates, and warns that the authority will expire, when either is due. Returns
 * true after a renewal: the caller must then start new workers, which inherit the new certificates.
 * `has_room` says whether there are process slots for those workers; if not, a renewal fails and is
 * tried again later. */
bool certificates_poll(bool has_room);
