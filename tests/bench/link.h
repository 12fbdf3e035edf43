/* One client's connection: direct or through a tunnel, plain or over TLS. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct link_target {
    uint16_t port;
    uint16_t tunnel_port; /* if set, it first sends CONNECT for this port of localhost */
    bool secure;
};

struct link {
    int fd;
    struct ssl_st *tls;
};

struct link link_open(struct link_target target);
void link_close(struct link link);
void link_send(struct link link, const char *data, size_t length);

/* Never waits. Returns as recv() does. */
ssize_t link_receive(struct link link, char *data, size_t room);
