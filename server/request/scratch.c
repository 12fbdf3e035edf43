#include "server/request/scratch.h"

struct scratch scratch_stack;
