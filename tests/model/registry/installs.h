/*
 * Installs, and the promise that a public package which was installed once can be installed in an
 * outage, on any node, whatever was asked in between. The promise ends when the package is made
 * private or blocked, or copies are removed, and is owed again after the next install.
 *
 * An install is a chain of steps, each of which the oracle also judges by itself.
 */
#pragma once

#include "tests/model/registry/oracle.h"

/* Call this once the round's event has been applied to the upstreams and the servers. */
void installs_begin_round(const struct evidence *evidence);

/* If the install that began with `first` goes on after `*step` has got `result`, replaces `*step`
 * by the next step and returns true. */
bool install_advance(const struct step *first, struct step *step, const struct result *result);

/* Takes in how an install has ended. Returns NULL, or the promise that this breaks. */
const char *install_judge(const struct evidence *evidence, const struct step *first,
                          const struct step *last, const struct result *result);
