/* Who may ask for what. */
#pragma once

#include "server/proxy/request.h"

bool access_admits(const struct request *request, struct failure *failure);
