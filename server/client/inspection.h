/* TLS inspection of one connection: finds the tunnel's target, reads the ClientHello, starts TLS
 * with our certificate, and reports clients that refuse the certificate. */
#pragma once

#include "server/io/stream.h"
#include "server/request/request.h"

/* How far the wait for a client's ClientHello has gone. */
enum hello_wait {
    HELLO_WAIT_SHORT,
    /* The client sent nothing, so it has been given a plain tunnel in case the server speaks
     * first. The client may yet send a hello before the server does. */
    HELLO_WAIT_IN_TUNNEL,
    HELLO_WAIT_LONG, /* the last wait, which is as long as a request's head may take */
};

struct inspection {
    struct tls_service tls_service;
    char host[HOST_LENGTH_MAX + 1];
    struct authority target; /* its host points into `host` */
    bool is_admitted;        /* a CONNECT has passed the access rules and chosen inspection */
    enum hello_wait hello_wait;
    bool has_sent_request; /* the client has sent a request, or begun HTTP/2, in the tunnel */
    int64_t certificate_sent_ms;
};

/* What to do with a client's first bytes. */
enum hello_step {
    HELLO_STEP_WAIT,
    HELLO_STEP_READ,    /* TLS has begun; read requests */
    HELLO_STEP_CONNECT, /* act as if the client had sent CONNECT for the target */
    HELLO_STEP_CLOSE,
};

/* For a connection that the firewall has redirected to us: fills in the destination in
 * `client_info`, and returns an inspection that the caller frees. Returns NULL for any other. */
struct inspection *inspection_of_intercepted(struct client_info *client_info, int fd);
/* Call after answering a CONNECT that opens an inspection. Updates and returns `inspection`, or
 * allocates one if that is NULL. */
struct inspection *inspection_admit(struct inspection *inspection, struct client_info *client_info,
                                    const struct request *connect);

/* Looks for a ClientHello in the stream's input. The input is consumed only if TLS begins. */
enum hello_step inspection_read_hello(struct inspection *inspection,
                                      struct client_info *client_info, struct stream *stream);
/* Sends a TLS alert to a client whose hello we never answered. */
void inspection_deny(struct stream *stream);
/* Call when the client begins HTTP/2, which shows that it has accepted our certificate. */
void inspection_record_http2(struct inspection *inspection, const struct client_info *client_info);

/* Call when the client has ended the connection between requests. True means that the client may
 * have kept another connection instead, so inspection_record_end() should wait a moment. */
bool inspection_may_be_spare(const struct inspection *inspection,
                             const struct client_info *client_info, const struct stream *stream);
/* Records a refusal of our certificate, if the way that the connection ended suggests one. */
void inspection_record_end(const struct inspection *inspection,
                           const struct client_info *client_info, const struct stream *stream);
