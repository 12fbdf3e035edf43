/* Keeping the inspected hosts supplied with certificates, and the operator told of the authority.
 */
#pragma once

#include "server/master/job.h"
#include "server/master/signer.h"

/* Has them signed for a configuration that is not yet in force, and adds to its remarks. */
bool certificates_prepare(struct config *config, enum if_missing if_missing, struct error *failure);
/* Call it often; it renews and warns when that is due. */
void certificates_poll(void);
/* "ca". Answers {"certificate": PEM}. */
void command_ca(struct job *job);
