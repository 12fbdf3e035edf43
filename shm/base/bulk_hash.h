/* xxHash for large inputs: where it can, it chooses the widest vectors at run time. */
#pragma once

#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>
#endif
