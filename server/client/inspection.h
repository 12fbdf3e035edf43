/* A connection that may be inspected: from where it leads, through its hello, to its handshake. */
#pragma once

#include "server/io/stream.h"
#include "server/request/request.h"

struct inspection {
    char host[HOST_LENGTH_MAX + 1];
    struct authority target; /* whose host is that one */
    bool is_admitted;        /* to be inspected, if what it sends can be */
    /* It was silent, and has been given a tunnel. It may yet be the first to speak. */
    bool is_silent;
    bool is_slow;                /* it has been given as long for its hello as a head may take */
    bool has_sent_request;       /* for something inside */
    int64_t certificate_sent_ms; /* when it was sent our certificate */
};

/* What to do with a client's first bytes. */
enum hello_step {
    HELLO_STEP_WAIT,
    HELLO_STEP_READ,    /* requests, since TLS has begun */
    HELLO_STEP_CONNECT, /* as if it had asked for the target */
    HELLO_STEP_CLOSE,
};

/* Returns one to free, or NULL if the firewall has not redirected the connection. */
struct inspection *inspection_of_intercepted(struct client_info *client_info, int fd);
/* After a CONNECT that opens an inspection. Returns `inspection`, or for NULL a new one. */
struct inspection *inspection_admit(struct inspection *inspection, struct client_info *client_info,
                                    const struct request *connect);

enum hello_step inspection_read_hello(struct inspection *inspection,
                                      struct client_info *client_info, struct stream *stream);
/* Tells a client whose TLS we never answered that it is denied. */
void inspection_deny(struct stream *stream);
void inspection_record_http2(struct inspection *inspection, const struct client_info *client_info);

/* These are for when the client has ended the connection between requests. The second should wait
 * a moment if the first says that the client may have kept another connection instead. */
bool inspection_may_be_spare(const struct inspection *inspection,
                             const struct client_info *client_info, const struct stream *stream);
void inspection_record_end(const struct inspection *inspection,
                           const struct client_info *client_info, const struct stream *stream);
