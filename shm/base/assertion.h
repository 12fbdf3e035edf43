/*
 * Assertions, which stay on in every build. A process that finds one false says where, and aborts.
 * The master then takes back what the process held and starts another, which is safer than letting
 * the process go on from a state that nobody has thought about.
 *
 * Assert only what the code itself guarantees. Whatever comes from a client, a server, a file or a
 * segment that may be damaged is input, and gets an error. A condition has no side effects.
 */
#pragma once

#include <assert.h> /* static_assert */
#include <stddef.h>

#define ASSERT(condition)                                                                          \
    (__builtin_expect(!(condition), 0) ? assertion_failed(__FILE__, __LINE__, #condition) : (void)0)

/* Marks a place that no valid state leads to, such as the end of a switch over all states. */
#define UNREACHABLE() assertion_failed(__FILE__, __LINE__, "this line is never reached")

__attribute__((cold)) _Noreturn void assertion_failed(const char *file, int line,
                                                      const char *condition);

/* If set, a failed assertion calls this to write what the process was working on, as one string of
 * at most `size` bytes. The string joins the logged line. */
extern void (*assertion_describe_context)(char *text, size_t size);
