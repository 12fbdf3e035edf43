/* Appending to an array whose size is already fixed. The caller decides what to do when the array
 * is full; these macros abort, in production too, if the caller has got that wrong. */
#pragma once

#include <stddef.h>

#include "shm/base/assertion.h"

/* The number of elements that `array` was declared with. A pointer does not compile. */
#define ARRAY_CAPACITY(array)                                                                      \
    _Generic(&(array), __typeof__ (*(array))(*)[] : sizeof(array) / sizeof(__typeof__(*(array))))

/* The next free element of `items`, as an lvalue. Adds one to `count`, which is evaluated twice. */
#define ARRAY_APPEND_WITHIN(items, count, capacity)                                                \
    ((items)[ASSERT((size_t)(count) < (size_t)(capacity)), (count)++])

#define ARRAY_APPEND(array, count) ARRAY_APPEND_WITHIN(array, count, ARRAY_CAPACITY(array))
