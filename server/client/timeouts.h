/* How long a client is waited for, in either protocol. */
#pragma once

enum {
    /* A client that moves less than this in one time-out is taken to have stalled. */
    PROGRESS_MIN = 1024,
    /* Time for the origin to refuse an upload, before we assume that it does not know Expect. */
    CONTINUE_DELAY_MS = 300,
    /* For the rest of a request that has been answered. */
    LINGER_MS = 2000,
};
