/* The loop's heap of timers. Everyone else uses timer_start() and timer_stop(). */
#pragma once

#include <stdint.h>

struct timer;

void timers_schedule(struct timer *timer, int64_t deadline_ms);

/* How long the loop may sleep, up to `most_ms`. */
int timers_sleep_ms(int64_t now_ms, int most_ms);

void timers_fire(int64_t now_ms);
void timers_close(void);
