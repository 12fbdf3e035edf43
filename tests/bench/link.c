#include "tests/bench/link.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "tests/support/text.h"

enum {
    SOURCES = 200
};

static int connect_to(uint16_t port)
{
    static uint32_t serial;
    /* Many source addresses, so that ports in TIME_WAIT never run short. */
    struct sockaddr_in from = {.sin_family = AF_INET,
                               .sin_addr.s_addr = htonl(INADDR_LOOPBACK + serial++ % SOURCES)};
    struct sockaddr_in to = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &(int){1}, sizeof(int));
    require(bind(fd, (struct sockaddr *)&from, sizeof from) == 0 &&
                connect(fd, (struct sockaddr *)&to, sizeof to) == 0,
            "connect");
    return fd;
}

static void open_tunnel(int fd, uint16_t port)
{
    char reply[1024];
    require(dprintf(fd, "CONNECT localhost:%1$u HTTP/1.1\r\nHost: localhost:%1$u\r\n\r\n", port) >
                    0 &&
                read(fd, reply, sizeof reply) > 12 && memcmp(reply + 9, "200", 3) == 0,
            "CONNECT");
}

/* It offers one cipher, so that all servers do the same work, and checks no certificate. */
static SSL *shake_hands(int fd)
{
    static SSL_CTX *context;
    if (!context) {
        context = SSL_CTX_new(TLS_client_method());
        require(context && SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256"), "TLS");
    }
    SSL *session = SSL_new(context);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    require(session && SSL_set_fd(session, fd) && SSL_set_tlsext_host_name(session, "localhost") &&
                SSL_connect(session) == 1 && fcntl(fd, F_SETFL, O_NONBLOCK) == 0,
            "a TLS handshake");
    return session;
}

struct link link_open(struct link_target target)
{
    int fd = connect_to(target.port);
    if (target.tunnel_port)
        open_tunnel(fd, target.tunnel_port);
    return (struct link){fd, target.secure ? shake_hands(fd) : NULL};
}

void link_close(struct link link)
{
    SSL_free(link.tls);
    close(link.fd);
}

void link_send(struct link link, const char *data, size_t length)
{
    if (link.tls)
        SSL_write_ex(link.tls, data, length, &length);
    else
        send(link.fd, data, length, MSG_NOSIGNAL);
}

ssize_t link_receive(struct link link, char *data, size_t room)
{
    size_t length;
    if (!link.tls)
        return recv(link.fd, data, room, MSG_DONTWAIT);
    if (SSL_read_ex(link.tls, data, room, &length))
        return (ssize_t)length;
    errno = SSL_get_error(link.tls, 0) == SSL_ERROR_WANT_READ ? EAGAIN : EPROTO;
    return -1;
}
