/* Telling systemd how the server is doing (sd_notify(3)). It does nothing elsewhere. */
#pragma once

void notify_systemd(const char *state);
