/* What GCC, Clang and MSVC spell differently. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The kernels count on `cdef inline`, which a compiler would take as a mere hint. */
#if defined(__GNUC__) || defined(__clang__)
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline, unused))
#elif defined(_MSC_VER)
#undef CYTHON_INLINE
#define CYTHON_INLINE __forceinline
#endif

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define fence(address, size) __asan_poison_memory_region(address, size)
#define unfence(address, size) __asan_unpoison_memory_region(address, size)
/* Python's own allocator would hide the bounds of the kernels' scratch memory. */
#define PyMem_Malloc malloc
#define PyMem_Free free
#else
#define fence(address, size) ((void)0)
#define unfence(address, size) ((void)0)
#endif

#if defined(__GNUC__) || defined(__clang__)
#define PRIMITIVE static inline __attribute__((always_inline))
#define rarely(condition) __builtin_expect(!!(condition), 0)
#define prefetch(address) __builtin_prefetch(address)
#define trailing_zeros(bits) __builtin_ctzll(bits)
#define count_up(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
#else
#include <intrin.h>
#define PRIMITIVE static __forceinline
#define rarely(condition) (condition)
#define prefetch(address) ((void)(address))
#define count_up(counter) _InterlockedExchangeAdd(counter, 1)

PRIMITIVE int trailing_zeros(uint64_t bits) {
    unsigned long index;
    if (_BitScanForward(&index, (unsigned long)bits)) return (int)index;
    _BitScanForward(&index, (unsigned long)(bits >> 32));
    return (int)index + 32;
}
#endif
