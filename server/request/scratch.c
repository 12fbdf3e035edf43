#include "server/request/scratch.h"

_Thread_local struct scratch scratch_stack;
