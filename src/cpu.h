/* Whether this processor and operating system run the AVX2 variant, which also uses BMI 1
 * and 2, and carry-less multiplication. */
#if defined(_M_X64) || defined(__x86_64__)
#if defined(__GNUC__) || defined(__clang__)
#include <cpuid.h>
#define identify(leaf, r) __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3])

static inline unsigned saved_registers(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#else
#include <intrin.h>
#define identify(leaf, r) __cpuidex(r, leaf, 0)
#define saved_registers() _xgetbv(0)
#endif

static inline int cpu_has_avx2(void) {
    const int osxsave = 1 << 27, sse_avx = 6, bmi1_avx2_bmi2 = (1 << 3) | (1 << 5) | (1 << 8);
    const int pclmul = 1 << 1;
    int registers[4];
    identify(0, registers);
    if (registers[0] < 7) return 0;
    identify(1, registers);
    if (!(registers[2] & osxsave) || (int)(saved_registers() & sse_avx) != sse_avx) return 0;
    if (!(registers[2] & pclmul)) return 0;
    identify(7, registers);
    return (registers[1] & bmi1_avx2_bmi2) == bmi1_avx2_bmi2;
}

/* Of a processor with AVX2: whether it multiplies two lanes at a time without carries. */
static inline int cpu_has_vpclmul(void) {
    int registers[4];
    identify(7, registers);
    return registers[2] >> 10 & 1;
}
#else
static int cpu_has_avx2(void) { return 0; }
#endif
