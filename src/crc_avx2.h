/* fold_for_crc, by carry-less multiplication. Each pair of constants is x to the power of n - 32
 * and of n + 32, modulo the polynomial and reflected, where n is a distance in bits. */
#include "cpu.h"

#if defined(__GNUC__) || defined(__clang__)
#define WIDE __attribute__((target("vpclmulqdq")))
#else
#define WIDE
#endif

/* Multiplies each half of `bits` by its power of x, which moves them onto the bytes at `next`. */
PRIMITIVE __m128i fold_onto(__m128i bits, __m128i powers, __m128i next) {
    const __m128i low = _mm_clmulepi64_si128(bits, powers, 0x00);
    return _mm_xor_si128(_mm_xor_si128(low, next), _mm_clmulepi64_si128(bits, powers, 0x11));
}

/* The same, two lanes at a time: moves the 8 lanes in `v` on by 128 bytes, `count` times. */
WIDE static void fold_wide(__m128i *v, const uint8_t *data, size_t count) {
    const __m256i powers = _mm256_set_epi64x(0x14a7fe880, 0x1e88ef372, 0x14a7fe880, 0x1e88ef372);
    __m256i w[4];
    for (int k = 0; k < 4; k++) w[k] = _mm256_loadu_si256((const __m256i *)v + k);
    for (; count; count--, data += 128)
        for (int k = 0; k < 4; k++) {
            const __m256i next = _mm256_loadu_si256((const __m256i *)data + k);
            const __m256i low = _mm256_clmulepi64_epi128(w[k], powers, 0x00);
            const __m256i high = _mm256_clmulepi64_epi128(w[k], powers, 0x11);
            w[k] = _mm256_xor_si256(_mm256_xor_si256(low, next), high);
        }
    for (int k = 0; k < 4; k++) _mm256_storeu_si256((__m256i *)v + k, w[k]);
}

static int can_fold_wide; /* set once, as the module loads: asking costs a microsecond or more */
#define prepare_folding() ((void)(can_fold_wide = cpu_has_vpclmul()))

PRIMITIVE size_t fold_for_crc(uint8_t *folded, const uint8_t *data, size_t size,
                              uint32_t remainder) {
    const __m128i to_block = _mm_set_epi64x(0x14a7fe880, 0x1e88ef372); /* 1,024 bits on */
    const __m128i to_lane = _mm_set_epi64x(0x0ccaa009e, 0x1751997d0);  /* 128 bits on */
    const __m128i *lanes = (const __m128i *)data;
    const size_t blocks = size / 128;
    __m128i v[8];
    if (!blocks) return 0;
    for (int k = 0; k < 8; k++) v[k] = _mm_loadu_si128(lanes + k);
    v[0] = _mm_xor_si128(v[0], _mm_cvtsi32_si128((int)remainder));
    /* Short data takes the narrow loop on every processor, which keeps that loop tested. */
    if (can_fold_wide && blocks > 8)
        fold_wide(v, data + 128, blocks - 1);
    else
        for (size_t block = 1; block < blocks; block++)
            for (int k = 0; k < 8; k++)
                v[k] = fold_onto(v[k], to_block, _mm_loadu_si128(lanes + 8 * block + k));
    for (int k = 1; k < 8; k++) v[0] = fold_onto(v[0], to_lane, v[k]);
    _mm_storeu_si128((__m128i *)folded, v[0]);
    return blocks * 128;
}
