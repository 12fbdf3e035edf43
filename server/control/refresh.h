#pragma once

#include "server/control/job.h"

/* "refresh URL": fetches the new version, and then has the cluster's other holders take it from us.
 */
void command_refresh(struct job *job);
