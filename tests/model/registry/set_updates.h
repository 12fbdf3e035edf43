/*
 * The clients of the signed set, and two promises to them. An update works while the upstream does.
 * An update that has worked once works in an outage, with the index, its signature and the list all
 * of one version.
 */
#pragma once

#include "tests/model/registry/scenario.h"

/* Takes the round's `set_action`, after its steps. Returns NULL, or the promise that is broken. */
const char *set_updates_play(const struct setup *setup, const struct round *round,
                             FILE *transcript);
