/* What an operator should hear first: what is wrong, and which change would save most. */
#pragma once

#include "tui/instance.h"

enum {
    WARNINGS_MAX = 5,
    SENTENCE_SIZE = 240,
};

struct warnings {
    size_t count;
    char sentences[WARNINGS_MAX][SENTENCE_SIZE];
};

void warnings_read(struct warnings *warnings, const struct instance *instance);

struct advice {
    const char *setting; /* NULL if no change would save much */
    double share;        /* of recent bytes, that it might save */
    char sentence[SENTENCE_SIZE];
};

struct advice advice_for(const struct instance *instance);
