#ifndef FC_HASHES_H
#define FC_HASHES_H

#include "platform.h"

/* As zlib's. */
FC_INTERNAL uint32_t fc_crc32(const void *bytes, size_t count);

/* The first 8 bytes of the SHA-256 of up to 119 bytes of text, as a little-endian number. */
FC_INTERNAL uint64_t fc_sha256_start(const char *text);

#endif
