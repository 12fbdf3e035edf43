/* The version that both programs report. */
#pragma once

#define CACHECTL_VERSION "0.1.0"
