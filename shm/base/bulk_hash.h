/* Includes xxHash for large inputs. On x86-64 it picks the widest vector instructions at run
 * time. */
#pragma once

#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>
#endif
