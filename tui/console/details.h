/* The view of one object's details. */
#pragma once

#include "shm/watch/inspect.h"
#include "tui/console/screen.h"

/* A zeroed struct is a closed view. */
struct details {
    struct object_view object; /* its key is NULL while closed */
    char *head;
    int64_t read_ms;
    bool gone;
    int scroll;
};

void details_open(struct details *details, const struct segment *segment,
                  const struct object_view *object);
void details_refresh(struct details *details, const struct segment *segment);
void details_draw(const struct details *details, uint32_t stack_size, struct area area);
void details_close(struct details *details);
