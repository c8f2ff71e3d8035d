/* The primitives of vector.pxi for AVX2.
 *
 * Shuffles work within a 16-byte lane. So the low lanes of a group of vectors hold the first
 * half of the pixels and the high lanes the second, and only loads and stores cross over. */
#include <immintrin.h>

#include "compiler.h"

#define load(from) _mm256_loadu_si256((const __m256i *)(from))
#define store(to, vector) _mm256_storeu_si256((__m256i *)(to), vector)

/* A constant whose byte j, in both lanes, is f(j, a, b). */
#define LANE(f, a, b)                                                                        \
    f(0, a, b), f(1, a, b), f(2, a, b), f(3, a, b), f(4, a, b), f(5, a, b), f(6, a, b),      \
    f(7, a, b), f(8, a, b), f(9, a, b), f(10, a, b), f(11, a, b), f(12, a, b), f(13, a, b),  \
    f(14, a, b), f(15, a, b)
#define PATTERN(f, a, b) _mm256_setr_epi8(LANE(f, a, b), LANE(f, a, b))

#define CONSTANT(j, value, unused) (value)
#define SWAPPED(j, size, unused) (char)((j) ^ ((size) - 1))
/* Sorts a lane of pixels by channel. */
#define BY_CHANNEL(j, size, n) \
    (char)(((j) % (16 / (n)) / (size) * (n) + (j) / (16 / (n))) * (size) + (j) % (size))
/* With three channels, sample i of channel c has place 3i + c, modulo the samples in a lane.
 * No two share a place, and 11 undoes the 3, since 33 is 1 modulo 16 and modulo 8. */
#define FROM_PLACE(j, size, c) (char)((3 * ((j) / (size)) + (c)) * (size) % 16 + (j) % (size))
#define TO_PLACE(j, size, c) (char)(11 * ((j) / (size) + 16 - (c)) * (size) % 16 + (j) % (size))
/* The places in lane k of three that belong to channel c, where k_c is 3k + c. */
#define OWNED(j, size, k_c) (char)(((k_c) / 3 * 16 + (j)) / (size) % 3 == (k_c) % 3 ? -1 : 0)

PRIMITIVE __m256i repeated(const uint8_t *sample, int size) {
    int16_t wide;
    if (size == 1) return _mm256_set1_epi8((char)*sample);
    memcpy(&wide, sample, 2);
    return _mm256_set1_epi16(wide);
}

PRIMITIVE void copy_vectors(uint8_t *out, const uint8_t *samples, size_t bytes) {
    for (size_t at = 0; at < bytes; at += 32) store(out + at, load(samples + at));
}

PRIMITIVE void spread_pair(uint8_t *out, const uint8_t *packets, size_t first, int size) {
    /* Bytes 1 and 3 are the two samples. Sliding along this moves the border between them. */
    static const char picks[48] = {LANE(CONSTANT, 1, 0), LANE(CONSTANT, 3, 0),
                                   LANE(CONSTANT, 3, 0)};
    int32_t both;
    memcpy(&both, packets, 4);
    if (size == 1) {
        store(out, _mm256_shuffle_epi8(_mm256_set1_epi32(both), load(picks + 16 - first)));
    } else {
        store(out, repeated(packets + 2, 2));
        store(out + 2 * first, repeated(packets + 6, 2));
    }
}

/* A blend looks at the top bit of each byte, which in a code is the literal flag. */
PRIMITIVE __m256i literal_flags(const uint8_t *samples, size_t code, int size) {
    return _mm256_set1_epi8((char)(size == 1 ? samples[-1] : code));  /* a load is the cheaper */
}

PRIMITIVE void spread_vector(uint8_t *out, const uint8_t *samples, size_t at, size_t code,
                             int size) {
    const __m256i repeat = repeated(samples, size), flags = literal_flags(samples, code, size);
    store(out + at, _mm256_blendv_epi8(repeat, load(samples + at), flags));
}

PRIMITIVE void spread_repeat(uint8_t *out, const uint8_t *samples, size_t code, int size) {
    const __m256i repeat = repeated(samples, size), flags = literal_flags(samples, code, size);
    /* Aligned, as a store that crosses a line costs two. The first vector comes last. */
    __m256i *aligned = (__m256i *)(((uintptr_t)out | 31) + 1);
    for (int i = 0; i < 4 * size; i++) _mm256_store_si256(aligned + i, repeat);
    if (rarely(code > 128u + 32 / size)) copy_vectors(out, samples, 128 * size);
    else store(out, _mm256_blendv_epi8(repeat, load(samples), flags));
}

PRIMITIVE void spread_literal(uint8_t *out, const uint8_t *samples, size_t code, int size) {
    const __m256i repeat = repeated(samples, size), flags = literal_flags(samples, code, size);
    for (int at = 0; at < 128 * size; at += 32)
        store(out + at, _mm256_blendv_epi8(repeat, load(samples + at), flags));
}

PRIMITIVE int same_bytes(const uint8_t *a, const uint8_t *b, size_t count) {
    for (size_t at = 0; at < count; at += 32) {
        const uint32_t equal = _mm256_movemask_epi8(_mm256_cmpeq_epi8(load(a + at), load(b + at)));
        if (~equal) return at + trailing_zeros(~equal) >= count;
    }
    return 1;
}

PRIMITIVE uint64_t equal_neighbours(const uint8_t *samples, int size) {
    uint64_t bits = 0;
    for (int i = 0; i < 64; i += 32, samples += 32 * size) {
        __m256i equal;
        if (size == 1) {
            equal = _mm256_cmpeq_epi8(load(samples), load(samples - 1));
        } else {
            equal = _mm256_packs_epi16(_mm256_cmpeq_epi16(load(samples), load(samples - 2)),
                                       _mm256_cmpeq_epi16(load(samples + 32), load(samples + 30)));
            equal = _mm256_permute4x64_epi64(equal, _MM_SHUFFLE(3, 1, 2, 0));
        }
        bits |= (uint64_t)(uint32_t)_mm256_movemask_epi8(equal) << i;
    }
    return bits;
}

PRIMITIVE __m256i swapped_if(__m256i samples, int swap) {
    return swap ? _mm256_shuffle_epi8(samples, PATTERN(SWAPPED, 2, 0)) : samples;
}

/* Interleaves two vectors in place, in pieces of `size` bytes. */
PRIMITIVE void weave(__m256i *first, __m256i *second, int size) {
    const __m256i a = *first, b = *second;
    if (size == 1) *first = _mm256_unpacklo_epi8(a, b), *second = _mm256_unpackhi_epi8(a, b);
    if (size == 2) *first = _mm256_unpacklo_epi16(a, b), *second = _mm256_unpackhi_epi16(a, b);
    if (size == 4) *first = _mm256_unpacklo_epi32(a, b), *second = _mm256_unpackhi_epi32(a, b);
    if (size == 8) *first = _mm256_unpacklo_epi64(a, b), *second = _mm256_unpackhi_epi64(a, b);
}

PRIMITIVE void weave_four(__m256i *v, int size) {
    weave(&v[0], &v[1], size);
    weave(&v[2], &v[3], size);
    weave(&v[0], &v[2], 2 * size);
    weave(&v[1], &v[3], 2 * size);
    const __m256i third = v[1];
    v[1] = v[2];
    v[2] = third;
}

/* v[0], with v[1] where pattern `second` of OWNED is set and v[2] where `third` is. */
PRIMITIVE __m256i merge(const __m256i *v, int size, int second, int third) {
    return _mm256_blendv_epi8(_mm256_blendv_epi8(v[0], v[1], PATTERN(OWNED, size, second)), v[2],
                              PATTERN(OWNED, size, third));
}

PRIMITIVE void zip_vectors(uint8_t *pixels, const uint8_t **planes, size_t at, int channels,
                           int size, int swap) {
    __m256i v[4];
    for (int c = 0; c < channels; c++) v[c] = swapped_if(load(planes[c] + at), size == 2 && swap);
    if (channels == 1) {
        store(pixels, v[0]);
    } else if (channels == 3) {
        v[0] = _mm256_shuffle_epi8(v[0], PATTERN(TO_PLACE, size, 0));
        v[1] = _mm256_shuffle_epi8(v[1], PATTERN(TO_PLACE, size, 1));
        v[2] = _mm256_shuffle_epi8(v[2], PATTERN(TO_PLACE, size, 2));
        const __m256i a = merge(v, size, 1, 2), b = merge(v, size, 4, 5), c = merge(v, size, 7, 8);
        store(pixels, _mm256_permute2x128_si256(a, b, 0x20));
        store(pixels + 32, _mm256_permute2x128_si256(c, a, 0x30));
        store(pixels + 64, _mm256_permute2x128_si256(b, c, 0x31));
    } else {
        if (channels == 2) weave(&v[0], &v[1], size);
        if (channels == 4) weave_four(v, size);
        for (int k = 0; k < channels; k += 2)
            store(pixels + 16 * k, _mm256_permute2x128_si256(v[k], v[k + 1], 0x20));
        for (int k = 0; k < channels; k += 2)
            store(pixels + 16 * (channels + k), _mm256_permute2x128_si256(v[k], v[k + 1], 0x31));
    }
}

PRIMITIVE void unzip_vectors(uint8_t **planes, size_t at, const uint8_t *pixels, int channels,
                             int size, int swap) {
    __m256i v[4];
    for (int k = 0; k < channels; k++) {
        const __m128i *lanes = (const __m128i *)pixels;
        v[k] = _mm256_inserti128_si256(_mm256_castsi128_si256(_mm_loadu_si128(lanes + k)),
                                       _mm_loadu_si128(lanes + channels + k), 1);
    }
    if (channels == 3) {
        const __m256i r = merge(v, size, 3, 6), g = merge(v, size, 4, 7), b = merge(v, size, 5, 8);
        v[0] = _mm256_shuffle_epi8(r, PATTERN(FROM_PLACE, size, 0));
        v[1] = _mm256_shuffle_epi8(g, PATTERN(FROM_PLACE, size, 1));
        v[2] = _mm256_shuffle_epi8(b, PATTERN(FROM_PLACE, size, 2));
    } else if (channels > 1) {
        for (int k = 0; k < channels; k++)
            v[k] = _mm256_shuffle_epi8(v[k], PATTERN(BY_CHANNEL, size, channels));
        if (channels == 2) weave(&v[0], &v[1], 8);
        if (channels == 4) weave_four(v, 4);
    }
    for (int c = 0; c < channels; c++) store(planes[c] + at, swapped_if(v[c], size == 2 && swap));
}

#include "crc_avx2.h"

#undef load
#undef store
