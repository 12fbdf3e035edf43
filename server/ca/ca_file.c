/* The authority's PEM file: its key and its chain of certificates. */
#include "server/ca/ca_file.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/io/memory.h"
#include "server/io/tls.h"
#include "shm/base/assertion.h"
#include "shm/text/lines.h"
#include "shm/text/words.h"

enum {
    DAY = 86400,
    YEARS = 10,
    FILE_SIZE_MAX = 1024 * 1024,
    EARLIEST_SANE_TIME = 1735689600, /* the start of 2025 */
};

/* Reads the file line by line, so that its encoding, line endings and indentation do not matter.
 * Returns NULL, or what is wrong. */
static const char *read_text_file(int fd, struct buffer *text)
{
    struct lines lines;
    lines_open(&lines, fd);
    while (text->length <= FILE_SIZE_MAX && lines_next(&lines))
        buffer_printf(text, "%s\n", text_trim(lines.line));
    lines_close(&lines);
    return text->length > FILE_SIZE_MAX ? "it is larger than 1 MiB" : lines.error;
}

/* Removes from `rest` and returns the certificate that issued `subject` or, if `subject` is NULL,
 * the certificate that matches `key`. Returns NULL if there is none. */
static X509 *take_next(STACK_OF(X509) * rest, X509 *subject, const EVP_PKEY *key)
{
    for (int i = 0; i < sk_X509_num(rest); i++) {
        X509 *each = sk_X509_value(rest, i);
        if (subject ? X509_check_issued(each, subject) == X509_V_OK && X509_cmp(each, subject) != 0
                    : X509_check_private_key(each, key))
            return sk_X509_delete(rest, i);
    }
    return NULL;
}

/* Fills in the key and the chain from PEM text. Returns NULL, or what is wrong. */
static const char *parse(struct ca *ca, struct span text)
{
    STACK_OF(X509) *rest = x509_read_all(text.data, text.length);
    ca->key = x509_read_key(text.data, text.length);
    ca->chain = must_have(sk_X509_new_null());
    if (sk_X509_num(rest) == 0)
        return "it holds no certificate in PEM form";
    if (!ca->key)
        return "it holds no key that can be read without a password; add the key to the same file";
    for (X509 *next = NULL; (next = take_next(rest, next, ca->key));)
        sk_X509_push(ca->chain, next);
    if (sk_X509_num(ca->chain) == 0)
        return "its key is not that of any of its certificates";
    return X509_check_ca(sk_X509_value(ca->chain, 0)) == 1
               ? NULL
               : "its certificate is not an authority's: it needs CA:TRUE, and leave to sign "
                 "certificates";
}

bool ca_read(struct ca *ca, const char *path, struct error *failure)
{
    struct buffer text = {0};
    struct stat status = {0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    const char *fault =
        fd < 0 || fstat(fd, &status) < 0 ? strerror(errno) : read_text_file(fd, &text);
    fault = fault ? fault : parse(ca, buffer_span(&text));
    ca->is_exposed = status.st_mode & (S_IRWXO | S_IWGRP);
    buffer_free(&text);
    if (fd >= 0)
        close(fd);
    return !fault || fail_because(failure, "cannot use the authority %s: %s", path, fault);
}

bool ca_make(struct ca *ca, const struct words *hosts, struct error *failure)
{
    int64_t now = time(NULL);
    if (now < EARLIEST_SANE_TIME)
        return fail_because(
            failure,
            "the clock is far behind, and an authority made now would have expired; set it first");
    *ca = (struct ca){.key = x509_new_key(), .chain = must_have(sk_X509_new_null())};
    X509 *certificate =
        x509_make_authority(&(struct x509_params){.key = ca->key,
                                                  .hosts = hosts->items,
                                                  .host_count = hosts->count,
                                                  .begins_at = now - INT64_C(2) * DAY,
                                                  .ends_at = now + INT64_C(365) * DAY * YEARS});
    return (certificate && sk_X509_push(ca->chain, certificate)) ||
           fail_because(failure, "cannot make an authority: %s", tls_last_error());
}

/* Writes both texts to a file that only its owner may read. The file appears whole or not at all,
 * and link(2) never replaces one that exists. Returns 0 or an errno. */
static int write_new_file(const char *path, const char *first, const char *second)
{
    struct buffer temporary = {0};
    buffer_printf(&temporary, "%s.XXXXXX", path);
    buffer_add_char(&temporary, '\0');
    int fd = mkostemp(temporary.data, O_CLOEXEC);
    bool written = fd >= 0 && dprintf(fd, "%s%s", first, second) > 0 && fsync(fd) == 0 &&
                   link(temporary.data, path) == 0;
    int error = written ? 0 : errno;
    if (fd >= 0) {
        unlink(temporary.data);
        close(fd);
    }
    buffer_free(&temporary);
    return error;
}

bool ca_write(const struct ca *ca, const char *path, struct error *failure)
{
    ASSERT(sk_X509_num(ca->chain) == 1); /* only an authority from ca_make() is written */
    char *certificate = x509_write_all(ca->chain, 0, 1);
    char *key = x509_write_key(ca->key);
    int error = write_new_file(path, certificate, key);
    free(certificate);
    free(key);
    return !error || ca_fail_to_write(path, error, failure);
}

bool ca_fail_to_write(const char *path, int error, struct error *failure)
{
    return fail_because(failure,
                        "cannot make the authority %s: %s; set [server] state to a folder that the "
                        "server may write, such as /var/lib/cachectl",
                        path, strerror(error));
}
