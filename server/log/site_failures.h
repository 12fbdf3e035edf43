/* Tells the operator why a site could not answer, which its error page keeps from the visitor. */
#pragma once

#include "server/request/request.h"

/* Writes the cause among the server's messages. A worker repeats no cause within a minute. */
void report_site_failure(const struct request *request, const struct failure *failure);
