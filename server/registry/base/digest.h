/* Digests of files, as URLs and indexes give them. */
#pragma once

#include "server/http/buffer.h"

/* The numbers are kept on the disk. */
enum algorithm {
    ALGORITHM_NONE,
    ALGORITHM_SHA1,
    ALGORITHM_SHA256,
    ALGORITHM_SHA512,
    ALGORITHM_MD5,
    ALGORITHMS,
};

/* It may have only its first bytes. Zeroed, it is none. */
struct digest {
    enum algorithm algorithm;
    size_t length;
    unsigned char bytes[64];
};

/* Each returns none for a text that is not one. The length tells the algorithm. */
struct digest digest_from_hex(struct span hex);
struct digest digest_from_first_bytes(enum algorithm algorithm, struct span hex);
/* "NAME=HEX", as PyPI has it. */
struct digest digest_from_named(struct span text);
/* "sha512-BASE64", as npm has it. */
struct digest digest_from_integrity(struct span text);
void digest_write_hex(struct buffer *out, const struct digest *digest);
/* "sha256:HEX", as image registries have it. */
void digest_write_named(struct buffer *out, const struct digest *digest);
/* These two have it as ALGORITHM:HEX, with the algorithm's number. */
struct digest digest_from_numbered(struct span text);
void digest_write_numbered(struct buffer *out, const struct digest *digest);
bool digests_agree(const struct digest *a, const struct digest *b);

struct evp_md_ctx_st *hash_begin(enum algorithm algorithm);
void hash_add(struct evp_md_ctx_st *hash, struct span data);
/* Frees it. */
struct digest hash_end(struct evp_md_ctx_st *hash);
