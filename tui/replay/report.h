/* Printing the results of a replay. Trials of one size stand together. */
#pragma once

#include "tui/replay/run.h"

void report_table(const struct trace *trace, const struct trial *trials, size_t count);
void report_json(const struct trace *trace, const struct trial *trials, size_t count);
