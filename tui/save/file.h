/* Reading a file that people edit, and writing it back as they had it: its encoding, owner, mode
 * and links. Each function returns NULL, or what went wrong. */
#pragma once

struct text_file {
    char *text;           /* UTF-8; the caller frees it */
    const char *encoding; /* of the file, as iconv(3) names it; NULL if it needs no conversion */
};

const char *text_file_read(struct text_file *file, const char *path);

/* `path` holds no symbolic link. A failure leaves the old contents. */
const char *text_file_write(const struct text_file *file, const char *path);
