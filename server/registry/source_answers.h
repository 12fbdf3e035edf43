/* What a probe's answer does to the source's candidate, and to what is remembered. */
#pragma once

#include "server/registry/source_state.h"

void source_take_anonymous_answer(struct registry_source *source);

void source_take_client_answer(struct registry_source *source);
