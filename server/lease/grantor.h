/* The lease manager's work on a grantor. */
#pragma once

void grantor_open(void);

/* Reads new purges, sends the drops that are due, and lets purges go on that holders have
 * acknowledged. Call it on each turn of the loop. Does nothing without grantor_open(). */
void grantor_poll(void);

/* Closes all connections. It may be called without grantor_open(). */
void grantor_close(void);
