/* A client's connection: one request after another, each within its time. */
#pragma once

#include "server/config/config.h"

/* Takes over `fd`. */
void client_accept(int fd, const struct listener *listener);

size_t client_count(void);

/* Ends the connections that are between requests, as the worker's phase demands. */
void clients_wind_down(void);

void clients_cut_all(void);
