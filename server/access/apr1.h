/* Apache's variant of MD5-crypt, which htpasswd writes by default and libxcrypt does not know. */
#pragma once

enum {
    APR1_SIZE = sizeof "$apr1$12345678$1234567890123456789012"
};

/* Hashes `password` as crypt(3) would. `setting` must begin with "$apr1$". Returns `out`. */
const char *apr1_hash(const char *password, const char *setting, char out[static APR1_SIZE]);
