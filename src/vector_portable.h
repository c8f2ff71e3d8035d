/* The primitives of vector.pxi in plain C, written so that a compiler can vectorise them. */
#include "compiler.h"

PRIMITIVE uint64_t load_word(const uint8_t *from) {
    uint64_t word;
    memcpy(&word, from, 8);
    return word;
}

PRIMITIVE uint16_t load_sample(const uint8_t *from, int size) {
    uint16_t wide;
    if (size == 1) return *from;
    memcpy(&wide, from, 2);
    return wide;
}

PRIMITIVE void spread_vector(uint8_t *out, const uint8_t *samples, size_t at, size_t code,
                             int size) {
    const uint64_t ones = size == 1 ? 0x0101010101010101u : 0x0001000100010001u;
    const uint64_t literal = 0 - (uint64_t)(code >> 7);
    const uint64_t repeated = load_sample(samples, size) * ones & ~literal;
    uint64_t words[4];
    for (int i = 0; i < 4; i++) words[i] = (load_word(samples + at + 8 * i) & literal) | repeated;
    memcpy(out + at, words, 32);
}

PRIMITIVE uint64_t equal_neighbours(const uint8_t *samples, int size) {
    /* The product gathers the low bit of each of eight bytes in its top byte. */
    const uint64_t gather = PY_BIG_ENDIAN ? 0x8040201008040201u : 0x0102040810204080u;
    uint8_t equal[64];
    uint64_t bits = 0;
    for (int i = 0; i < 64; i++, samples += size)
        equal[i] = load_sample(samples, size) == load_sample(samples - size, size);
    for (int i = 0; i < 64; i += 8) bits |= load_word(equal + i) * gather >> 56 << i;
    return bits;
}

PRIMITIVE void move_sample(uint8_t *to, const uint8_t *from, int size, int swap) {
    uint16_t sample = load_sample(from, size);
    if (size == 1) {
        *to = (uint8_t)sample;
        return;
    }
    if (swap) sample = (uint16_t)(sample << 8 | sample >> 8);
    memcpy(to, &sample, 2);
}

/* Both directions go through a local copy, which the compiler knows to alias nothing. */
PRIMITIVE void zip_vectors(uint8_t *pixels, const uint8_t **planes, size_t at, int channels,
                           int size, int swap) {
    uint8_t copy[4][32];
    for (int c = 0; c < channels; c++)
        for (int i = 0; i < 32; i += size) move_sample(copy[c] + i, planes[c] + at + i, size, swap);
    for (int i = 0; i < 32; i += size)
        for (int c = 0; c < channels; c++)
            move_sample(pixels + i * channels + c * size, copy[c] + i, size, 0);
}

PRIMITIVE void unzip_vectors(uint8_t **planes, size_t at, const uint8_t *pixels, int channels,
                             int size, int swap) {
    uint8_t copy[4][32];
    for (int i = 0; i < 32; i += size)
        for (int c = 0; c < channels; c++)
            move_sample(copy[c] + i, pixels + i * channels + c * size, size, 0);
    for (int c = 0; c < channels; c++)
        for (int i = 0; i < 32; i += size) move_sample(planes[c] + at + i, copy[c] + i, size, swap);
}
