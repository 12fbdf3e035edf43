/* Telling a file's form from its first lines. */
#pragma once

#include "tui/replay/formats.h"

enum {
    SAMPLE_LINES = 64
};

struct sample {
    char *lines[SAMPLE_LINES];
    uint64_t numbers[SAMPLE_LINES];
    char *comment; /* the last before them, or W3C's list of fields, without its mark; or NULL */
    size_t count;
    size_t start; /* the lines before this are titles */
};

/* `form` has what the user has chosen, with FORMATS for no format. Completes it, and sets
 * `sample->start`. Returns NULL, or why the form cannot be told. */
const char *form_detect(struct form *form, struct sample *sample);

/* That of the sample's first line that has one; or 0. */
int64_t sample_time_ms(const struct form *form, const struct sample *sample);
