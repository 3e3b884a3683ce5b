/* The few things that differ between operating systems and compilers. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>

#ifdef _WIN32
#include <malloc.h>
#include <windows.h>
#else
#include <sched.h>
#include <sys/mman.h>
#endif
#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
#define HAS_MXCSR
#endif

#ifdef OLD_GLIBC_LOG
/* Otherwise log and pow bind to glibc 2.29, and the wheel would not load on older clusters. */
__asm__(".symver log, log@GLIBC_2.2.5");
__asm__(".symver pow, pow@GLIBC_2.2.5");
#endif

static inline double seconds(void)
{
#ifdef _WIN32
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / rate.QuadPart;
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
#endif
}

/* Aligned to a cache line. Large blocks ask for huge pages: faults on small ones cost as much as a sweep. */
static inline void *aligned_block(size_t bytes)
{
#ifdef _WIN32
    return _aligned_malloc(bytes, 64);
#else
    const size_t huge = (size_t)2 << 20;
    void *block = NULL;
    if (posix_memalign(&block, bytes >= 2 * huge ? huge : 64, bytes)) return NULL;
#ifdef MADV_HUGEPAGE
    if (bytes >= 2 * huge) madvise(block, bytes, MADV_HUGEPAGE);
#endif
    return block;
#endif
}

static inline void free_block(void *block)
{
#ifdef _WIN32
    _aligned_free(block);
#else
    free(block);
#endif
}

/* Far entries of W decay into subnormal numbers, which are very slow on x86. Returns the mode to restore. */
static inline unsigned flush_subnormals(void)
{
#ifdef HAS_MXCSR
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
#else
    return 0;
#endif
}

static inline void restore_subnormals(unsigned mode)
{
#ifdef HAS_MXCSR
    _mm_setcsr(mode);
#else
    (void)mode;
#endif
}

/* A number that threads share. Only these three functions may touch it. They are sequentially consistent, because
 * a thread that goes to sleep and the one that wakes it each write one number and then read the other's. */
typedef int64_t Shared;
#ifdef __GNUC__
static inline Shared shared_add(Shared *x, Shared n) { return __atomic_fetch_add(x, n, __ATOMIC_SEQ_CST); }
static inline Shared shared_swap(Shared *x, Shared n) { return __atomic_exchange_n(x, n, __ATOMIC_SEQ_CST); }
static inline Shared shared_read(Shared *x) { return __atomic_load_n(x, __ATOMIC_SEQ_CST); }
#else
static inline Shared shared_add(Shared *x, Shared n) { return InterlockedExchangeAdd64(x, n); }
static inline Shared shared_swap(Shared *x, Shared n) { return InterlockedExchange64(x, n); }
static inline Shared shared_read(Shared *x) { return InterlockedOr64(x, 0); }
#endif

static inline int count_bits(uint64_t bits)
{
    int count = 0;
    for (; bits; bits &= bits - 1) count++;
    return count;
}

/* The place of the highest bit that is set, of which there must be one. */
static inline int highest_bit(uint64_t bits)
{
#ifdef __GNUC__
    return 63 - __builtin_clzll(bits);
#else
    int place = 0;
    while (bits >>= 1) place++;
    return place;
#endif
}

/* Lets any other thread that is ready have this core. */
static inline void yield_core(void)
{
#ifdef _WIN32
    SwitchToThread();
#else
    sched_yield();
#endif
}
