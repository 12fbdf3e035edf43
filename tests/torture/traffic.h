/* Clients that check every byte, and the origin that they ask. */
#pragma once

#include "tests/support/daemon.h"
#include "tests/support/origin.h"
#include "tests/support/random.h"

struct traffic_totals {
    unsigned long whole, hits, cut, wrong, hung;
};

origin_handler serve_unreliably;

void traffic_start(const struct daemon *server);
struct traffic_totals traffic_stop(void);
