#include "hashes.h"

uint32_t fc_crc32(const void *bytes, size_t count) {
  uint32_t crc = UINT32_MAX;
  for (size_t at = 0; at < count; at++) {
    crc ^= ((const unsigned char *)bytes)[at];
    for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1U ? 0xedb88320U : 0);
  }
  return ~crc;
}

static const uint32_t ROUND_CONSTANTS[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2};

static uint32_t rotate(uint32_t word, unsigned bits) { return (word >> bits) | (word << (32 - bits)); }

static void compress(uint32_t state[8], const unsigned char block[64]) {
  uint32_t schedule[64];
  memcpy(schedule, block, 64);
  for (int at = 0; at < 16; at++) schedule[at] = __builtin_bswap32(schedule[at]);
  for (int at = 16; at < 64; at++) {
    const uint32_t early = schedule[at - 15];
    const uint32_t late = schedule[at - 2];
    schedule[at] = schedule[at - 16] + (rotate(early, 7) ^ rotate(early, 18) ^ (early >> 3)) + schedule[at - 7] +
                   (rotate(late, 17) ^ rotate(late, 19) ^ (late >> 10));
  }
  uint32_t v[8];
  memcpy(v, state, sizeof v);
  for (int round = 0; round < 64; round++) {
    const uint32_t first = v[7] + (rotate(v[4], 6) ^ rotate(v[4], 11) ^ rotate(v[4], 25)) +
                           ((v[4] & v[5]) ^ (~v[4] & v[6])) + ROUND_CONSTANTS[round] + schedule[round];
    const uint32_t second =
        (rotate(v[0], 2) ^ rotate(v[0], 13) ^ rotate(v[0], 22)) + ((v[0] & v[1]) ^ (v[0] & v[2]) ^ (v[1] & v[2]));
    memmove(v + 1, v, 7 * sizeof v[0]);
    v[4] += first;
    v[0] = first + second;
  }
  for (int at = 0; at < 8; at++) state[at] += v[at];
}

uint64_t fc_sha256_start(const char *text) {
  uint32_t state[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};
  unsigned char blocks[128] = {0};
  const size_t length = strnlen(text, sizeof blocks - 9);
  const size_t end = length + 9 <= 64 ? 64 : 128;
  const uint64_t bit_count = __builtin_bswap64(length * 8);
  memcpy(blocks, text, length);
  blocks[length] = 0x80;
  memcpy(blocks + end - 8, &bit_count, 8);
  for (size_t at = 0; at < end; at += 64) compress(state, blocks + at);
  return __builtin_bswap64((uint64_t)state[0] << 32 | state[1]);
}
