/* Whether the column that was taken for the key names objects, or only tells requests apart, as a
 * request's id, a time or a counter does. */
#pragma once

#include "tui/replay/detect.h"

/* What a file's first lines show about its key. */
struct key_survey {
    bool is_certain;        /* the user or the format has settled it, or its values are URLs */
    bool is_contradicted;   /* it is an "id", or holds a time, and does not go with the URLs in
                               `rival` */
    bool has_spare_columns; /* that were not taken for anything */
    char rival[TITLE_SIZE]; /* the likeliest other column, as --columns would name it; or empty */
};

/* `form` has been detected from `sample`, whose lines are still whole. */
struct key_survey key_survey(const struct form *form, const struct sample *sample);

/* Returns NULL, or why a file with this survey must be refused. `repeats` tells whether its keys
 * repeat; before they have been read, pass true. The text is valid until the next call. */
const char *key_fault(const struct form *form, const struct key_survey *survey, bool repeats);
