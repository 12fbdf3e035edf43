/*
 * The registry fuzzer's input. Each step begins with a line of "@", a letter and an argument. The
 * bytes from there to the line break before the next "@" are the step's message.
 *
 *   @Q options   A client sends the message on a new connection, and waits for the reply.
 *   @R text      The upstream gives the message to every request whose head contains the text.
 *   @O text      As @R, but only once, so that several such replies are given in turn.
 *   @C text      As @O, and then the upstream closes the connection.
 *   @W seconds   Time passes.
 *   @F           [cache] offline is switched on, or off again.
 *
 * The upstream searches for a reply from the latest request onwards, and then from the top. It
 * closes the connection if it finds none. An empty message is silence.
 *
 * A message's head ends at its first empty line. These placeholders are expanded:
 *
 *   $P           The upstream's port.
 *   $L           In a head, the length of the message's body.
 *   $0 to $9     The SHA-256 of the body of that reply, counting replies from 0. A body can name
 *                only later replies.
 *   $*N          At the start of a line, with a space after it: the rest of the line, N times.
 *   $Z           At the start of a body: the rest of the body, compressed with gzip.
 */
#pragma once

#include "server/http/buffer.h"

enum {
    STEPS_MAX = 32,
    SHA256_HEX_SIZE = 65,
};

enum step_kind {
    STEP_REQUEST = 'Q',
    STEP_REPLY = 'R',
    STEP_REPLY_ONCE = 'O',
    STEP_REPLY_AND_CLOSE = 'C',
    STEP_WAIT = 'W',
    STEP_OFFLINE = 'F',
};

enum request_option {
    OPTION_OWN_ADDRESS = 'o', /* The client connects to the `listen` address of [registry hub]. */
    OPTION_DENIED = 'd',      /* The client is not in [access] allow. */
    OPTION_CONCURRENT = '&',  /* The next step begins without waiting for the reply. */
    OPTION_ABORT = 'a',       /* The client closes the connection once it has the reply's head. */
};

struct step {
    enum step_kind kind;
    struct span argument;
    struct buffer head, body;
    bool is_used_up;
};

struct script {
    size_t count;
    struct step steps[STEPS_MAX];
};

static inline bool step_is_reply(const struct step *step)
{
    return step->kind == STEP_REPLY || step->kind == STEP_REPLY_ONCE ||
           step->kind == STEP_REPLY_AND_CLOSE;
}

/* Any input is a script. `script` is zeroed or has been used before, and points into `input`. */
void script_parse(struct script *script, struct span input, uint16_t upstream_port);

void sha256_hex(struct span bytes, char hex[static SHA256_HEX_SIZE]);
