/* Reports the server's state to systemd, as sd_notify(3) does. */
#pragma once

/* Sends `state`, such as "READY=1". Does nothing unless $NOTIFY_SOCKET is set. */
void notify_systemd(const char *state);
