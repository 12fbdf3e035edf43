/* Changing one setting in the text of a cachectl.conf, and nothing else in it. */
#pragma once

struct assignment {
    const char *section, *key, *value;
};

/* Returns the new text to free, or NULL if memory ran out. Both are UTF-8, with any line ends. */
char *config_text_assign(const char *text, struct assignment assignment);
