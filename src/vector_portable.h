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

PRIMITIVE uint64_t repeated(const uint8_t *sample, int size) {
    return load_sample(sample, size) * (size == 1 ? 0x0101010101010101u : 0x0001000100010001u);
}

PRIMITIVE void spread_short(uint8_t *out, const uint8_t *samples, size_t from, int bytes,
                            size_t code, int size) {
    const uint64_t literal = 0 - (uint64_t)(code >> 7), repeat = repeated(samples, size) & ~literal;
    for (int at = 0; at < bytes; at += 8) {
        const uint64_t word = (load_word(samples + from + at) & literal) | repeat;
        memcpy(out + from + at, &word, 8);
    }
}

PRIMITIVE void copy_vectors(uint8_t *out, const uint8_t *samples, size_t bytes) {
    for (size_t at = 0; at < bytes; at += 32) memcpy(out + at, samples + at, 32);
}

PRIMITIVE void fill_vectors(uint8_t *out, const uint8_t *sample, size_t bytes, int size) {
    const uint64_t word = repeated(sample, size);
    for (size_t at = 0; at < bytes; at += 8) memcpy(out + at, &word, 8);
}

#include "vector_narrow.h"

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

/* Compilers vectorise loops over typed local arrays, which they know to alias nothing. They do
 * badly with three channels, so those are padded to four, a pixel at a time. */
typedef union {
    uint8_t narrow[4 * 32];
    uint16_t wide[4 * 16];
} samples_t;

PRIMITIVE void swap_samples(samples_t *samples, int count) {
    for (int i = 0; i < count; i++)
        samples->wide[i] = (uint16_t)(samples->wide[i] << 8 | samples->wide[i] >> 8);
}

PRIMITIVE void zip_vectors(uint8_t *pixels, const uint8_t **planes, size_t at, int channels,
                           int size, int swap) {
    const int n = channels == 3 ? 4 : channels, count = 32 / size;
    samples_t apart, mixed;
    uint8_t packed[4 * 32];
    for (int c = 0; c < channels; c++) memcpy(apart.narrow + 32 * c, planes[c] + at, 32);
    if (size == 2 && swap) swap_samples(&apart, 16 * channels);
    for (int i = 0; i < count; i++)
        for (int c = 0; c < n; c++) {
            if (size == 1) mixed.narrow[n * i + c] = apart.narrow[c % channels * count + i];
            if (size == 2) mixed.wide[n * i + c] = apart.wide[c % channels * count + i];
        }
    if (channels != 3) {
        memcpy(pixels, mixed.narrow, 32 * channels);
        return;
    }
    for (int i = 0; i < count; i += 8)
        for (int x = i; x < i + 8; x++)
            memcpy(packed + 3 * size * x, mixed.narrow + 4 * size * x, 4 * size);
    memcpy(pixels, packed, 3 * 32);
}

/* Interleaves the two halves of three vectors, as a deck of cards is shuffled. */
PRIMITIVE void riffle(samples_t *to, const samples_t *from, int size) {
    const int half = 48 / size;
    for (int i = 0; i < half; i++)
        for (int side = 0; side < 2; side++) {
            if (size == 1) to->narrow[2 * i + side] = from->narrow[side * half + i];
            if (size == 2) to->wide[2 * i + side] = from->wide[side * half + i];
        }
}

PRIMITIVE void unzip_vectors(uint8_t **planes, size_t at, const uint8_t *pixels, int channels,
                             int size, int swap) {
    samples_t apart, mixed;
    const int count = 32 / size;
    memcpy(mixed.narrow, pixels, 32 * channels);
    if (channels == 3) {
        /* Sample 3i + c belongs at c * count + i: its place times `count`, modulo the last place.
         * Each riffle doubles the places. */
        if (size == 1) riffle(&apart, &mixed, size), mixed = apart;
        riffle(&apart, &mixed, size), riffle(&mixed, &apart, size);
        riffle(&apart, &mixed, size), riffle(&mixed, &apart, size);
        apart = mixed;
    } else {
        for (int i = 0; i < count; i++)
            for (int c = 0; c < channels; c++) {
                if (size == 1) apart.narrow[c * count + i] = mixed.narrow[channels * i + c];
                if (size == 2) apart.wide[c * count + i] = mixed.wide[channels * i + c];
            }
    }
    if (size == 2 && swap) swap_samples(&apart, 16 * channels);
    for (int c = 0; c < channels; c++) memcpy(planes[c] + at, apart.narrow + 32 * c, 32);
}
