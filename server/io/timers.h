/* The loop's heap of timers. Only loop.c uses this header; others call timer_start(). */
#pragma once

#include <stdint.h>

struct timer;

void timers_schedule(struct timer *timer, int64_t deadline_ms);

/* Returns how long the loop may sleep before a timer is due, up to `most_ms`. */
int timers_sleep_ms(int64_t now_ms, int most_ms);

void timers_fire(int64_t now_ms);
void timers_close(void);
