/* The clock that all times in the segment come from. */
#pragma once

#include <stdint.h>
#include <time.h>

/* Nanoseconds since boot. The segment does not outlive a boot, and this clock neither steps nor
 * stops during suspend, so ages stay right across restarts of the daemon. */
static inline int64_t clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline int64_t clock_ms(void)
{
    return clock_ns() / 1000000;
}

/* Returns what to add to a clock_ms() time to get milliseconds since 1970. The amount changes only
 * when the wall clock is set. */
static inline int64_t epoch_shift_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000 - clock_ms();
}

/* Ticks are a coarse time that fits 32 bits. They wrap after almost seven years, so only
 * differences between them have meaning. */
enum {
    TICK_MS = 50
};

static inline uint32_t ticks_from_ms(int64_t ms)
{
    return (uint32_t)(ms / TICK_MS);
}
