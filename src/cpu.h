/* Whether this processor and operating system run the AVX2 variant, which uses BMI 1 and 2 too. */
#if defined(_M_X64)
#include <intrin.h>

static int cpu_has_avx2(void) {
    const int osxsave = 1 << 27, bmi1_avx2_bmi2 = (1 << 3) | (1 << 5) | (1 << 8);
    int registers[4];
    __cpuid(registers, 0);
    if (registers[0] < 7) return 0;
    __cpuid(registers, 1);
    if (!(registers[2] & osxsave) || (_xgetbv(0) & 6) != 6) return 0;
    __cpuidex(registers, 7, 0);
    return (registers[1] & bmi1_avx2_bmi2) == bmi1_avx2_bmi2;
}
#elif defined(__x86_64__)
static int cpu_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
           __builtin_cpu_supports("bmi2");
}
#else
static int cpu_has_avx2(void) { return 0; }
#endif
