/* Finding which registry a request is for, by whichever way it has come. */
#pragma once

#include "server/registry/slot.h"

/* The `locate` hook. */
bool locate_request(struct request *request, struct failure *failure);
/* Makes the rules that registries' URLs fall under, and sets `config->built_in_rule`. */
void locate_load_rules(struct config *config);
