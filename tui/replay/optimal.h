/* Belady's rule: evict what is next wanted latest. No policy has more hits on objects of one size;
 * with sizes it is a yardstick, and not a bound. */
#pragma once

#include "tui/replay/run.h"

void run_optimal(struct trial *trial, const struct trace *trace);
