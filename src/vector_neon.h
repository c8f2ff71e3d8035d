/* The primitives of vector.pxi for aarch64. A vector of 32 bytes is two registers. */
#include <arm_neon.h>

#include "compiler.h"

PRIMITIVE uint8x16_t repeated(const uint8_t *sample, int size) {
    uint16_t wide;
    if (size == 1) return vld1q_dup_u8(sample);
    memcpy(&wide, sample, 2);
    return vreinterpretq_u8_u16(vdupq_n_u16(wide));
}

PRIMITIVE void spread_short(uint8_t *out, const uint8_t *samples, size_t from, int bytes,
                            size_t code, int size) {
    const uint8x16_t literal = vdupq_n_u8((uint8_t)(0 - (code >> 7)));
    const uint8x16_t repeat = repeated(samples, size);
    for (int at = 0; at < bytes; at += 16)
        vst1q_u8(out + from + at, vbslq_u8(literal, vld1q_u8(samples + from + at), repeat));
}

PRIMITIVE void copy_vectors(uint8_t *out, const uint8_t *samples, size_t bytes) {
    for (size_t at = 0; at < bytes; at += 16) vst1q_u8(out + at, vld1q_u8(samples + at));
}

PRIMITIVE void fill_vectors(uint8_t *out, const uint8_t *sample, size_t bytes, int size) {
    const uint8x16_t vector = repeated(sample, size);
    for (size_t at = 0; at < bytes; at += 16) vst1q_u8(out + at, vector);
}

#include "vector_narrow.h"

PRIMITIVE uint64_t equal_neighbours(const uint8_t *samples, int size) {
    const uint8x16_t weights = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201u));
    uint8x16_t bits[4];
    for (int i = 0; i < 4; i++, samples += 16 * size) {
        uint8x16_t equal = vceqq_u8(vld1q_u8(samples), vld1q_u8(samples - size));
        if (size == 2) {
            const uint8x16_t more = vceqq_u8(vld1q_u8(samples + 16), vld1q_u8(samples + 14));
            equal = vandq_u8(vuzp1q_u8(equal, more), vuzp2q_u8(equal, more));
        }
        bits[i] = vandq_u8(equal, weights);
    }
    const uint8x16_t sums = vpaddq_u8(vpaddq_u8(bits[0], bits[1]), vpaddq_u8(bits[2], bits[3]));
    return vgetq_lane_u64(vreinterpretq_u64_u8(vpaddq_u8(sums, sums)), 0);
}

PRIMITIVE uint8x16_t swapped_if(uint8x16_t samples, int swap) {
    return swap ? vrev16q_u8(samples) : samples;
}

/* NEON interleaves as it stores and loads, with a type and an instruction for each count. */
#define ZIP(n)                                                                       \
    if (channels == n && size == 1) {                                                \
        uint8x16x##n##_t group;                                                      \
        for (int c = 0; c < n; c++) group.val[c] = plane[c];                         \
        vst##n##q_u8(pixels, group);                                                 \
    } else if (channels == n) {                                                      \
        uint16x8x##n##_t group;                                                      \
        for (int c = 0; c < n; c++) group.val[c] = vreinterpretq_u16_u8(plane[c]);   \
        vst##n##q_u16((uint16_t *)pixels, group);                                    \
    }

#define UNZIP(n)                                                                     \
    if (channels == n && size == 1) {                                                \
        const uint8x16x##n##_t group = vld##n##q_u8(pixels);                         \
        for (int c = 0; c < n; c++) plane[c] = group.val[c];                         \
    } else if (channels == n) {                                                      \
        const uint16x8x##n##_t group = vld##n##q_u16((const uint16_t *)pixels);      \
        for (int c = 0; c < n; c++) plane[c] = vreinterpretq_u8_u16(group.val[c]);   \
    }

PRIMITIVE void zip_vectors(uint8_t *pixels, const uint8_t **planes, size_t at, int channels,
                           int size, int swap) {
    uint8x16_t plane[4];
    for (size_t i = at; i < at + 32; i += 16, pixels += 16 * channels) {
        for (int c = 0; c < channels; c++)
            plane[c] = swapped_if(vld1q_u8(planes[c] + i), size == 2 && swap);
        if (channels == 1) vst1q_u8(pixels, plane[0]);
        ZIP(2) ZIP(3) ZIP(4)
    }
}

PRIMITIVE void unzip_vectors(uint8_t **planes, size_t at, const uint8_t *pixels, int channels,
                             int size, int swap) {
    uint8x16_t plane[4];
    for (size_t i = at; i < at + 32; i += 16, pixels += 16 * channels) {
        if (channels == 1) plane[0] = vld1q_u8(pixels);
        UNZIP(2) UNZIP(3) UNZIP(4)
        for (int c = 0; c < channels; c++)
            vst1q_u8(planes[c] + i, swapped_if(plane[c], size == 2 && swap));
    }
}
