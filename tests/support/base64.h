/* Base64 for tests, by OpenSSL and not by the product. Strings last as those of text() do. */
#pragma once

const char *base64_text(const char *string);
/* `algorithm` is as OpenSSL names it. */
const char *base64_digest(const char *algorithm, const char *body);
