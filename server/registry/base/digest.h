/* Digests of files, as URLs and indexes give them. */
#pragma once

#include "server/http/buffer.h"

/* These numbers are stored on the disk, so they must not change. */
enum algorithm {
    ALGORITHM_NONE,
    ALGORITHM_SHA1,
    ALGORITHM_SHA256,
    ALGORITHM_SHA512,
    ALGORITHM_MD5,
    ALGORITHMS,
};

/* A digest, or its first `length` bytes. A zeroed digest is empty, and stands for none. */
struct digest {
    enum algorithm algorithm;
    size_t length;
    unsigned char bytes[64];
};

/* Each digest_from function returns an empty digest for a malformed text. digest_from_hex() tells
 * the algorithm by the length. */
struct digest digest_from_hex(struct span hex);
struct digest digest_from_first_bytes(enum algorithm algorithm, struct span hex);
/* Reads "NAME=HEX", the form of PyPI. */
struct digest digest_from_named(struct span text);
/* Reads "sha512-BASE64", the form of npm. */
struct digest digest_from_integrity(struct span text);
void digest_write_hex(struct buffer *out, const struct digest *digest);
/* Writes "sha256:HEX", the form of image registries. The digest must not be empty. */
void digest_write_named(struct buffer *out, const struct digest *digest);
/* These two read and write ALGORITHM:HEX, where ALGORITHM is the algorithm's number. */
struct digest digest_from_numbered(struct span text);
void digest_write_numbered(struct buffer *out, const struct digest *digest);
/* Compares as many bytes as both digests have. An empty digest agrees with nothing. */
bool digests_agree(const struct digest *a, const struct digest *b);

struct evp_md_ctx_st *hash_begin(enum algorithm algorithm);
void hash_add(struct evp_md_ctx_st *hash, struct span data);
/* Returns the digest, and frees `hash`. */
struct digest hash_end(struct evp_md_ctx_st *hash);
