/* A client's connection: one request after another, each within its time. */
#pragma once

#include "server/request/request.h"

/* Takes over `fd`. */
void client_accept(int fd, const struct listener *listener);

/* The same for one that carries what follows a CONNECT which is to be inspected. */
void client_adopt_inspected(int fd, const struct request *connect);

size_t client_count(void);

/* Ends the connections that are between requests, as the worker's phase demands. */
void clients_wind_down(void);

void clients_cut_all(void);
