/*
 * The proxy's clock and network under the registry fuzzer. The linker sends the proxy's calls here;
 * tests.mk lists the wrapped functions.
 *
 * The clock stands nearly still while there is work, and jumps whenever the loop would sleep. Names
 * under .test resolve to 127.0.0.1 and no other name resolves, without any query. A connection to
 * anything but the scripted upstream is refused before it reaches the kernel.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "server/config/config.h"

/* Names the one port on 127.0.0.1 that the proxy may connect to. */
void sandbox_allow_port(uint16_t port);

/* Hands `fd` to the proxy as a connection from the IPv4 `address`. */
void sandbox_accept(int fd, const char *address, const struct listener *listener);

/* Sets the clock back to its start if it is heading for an overflow, and then returns true. The
 * caller must discard the segment, whose times are then in the future. */
bool sandbox_rewind_clock_if_due(void);
