/* Limits on waiting for a client, shared by HTTP/1 and HTTP/2. */
#pragma once

enum {
    /* A client that moves fewer bytes than this within one timeout has stalled. */
    PROGRESS_MIN = 1024,
    /* How long the origin has to answer `Expect: 100-continue`. After that we assume that the
     * origin ignores Expect, and send 100 Continue ourselves. */
    CONTINUE_DELAY_MS = 300,
    /* How long to keep reading and discarding a request that has already been answered. */
    LINGER_MS = 2000,
};
