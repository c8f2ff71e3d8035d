/* Locks and the other calls that the pool and the queue need, on POSIX and on Windows. */
#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>

typedef SRWLOCK Mutex;
typedef CONDITION_VARIABLE Condition;
#define make_mutex InitializeSRWLock
#define drop_mutex(mutex) ((void)0)
#define acquire AcquireSRWLockExclusive
#define release ReleaseSRWLockExclusive
#define make_condition InitializeConditionVariable
#define drop_condition(condition) ((void)0)
#define wait_for(condition, mutex) ((void)SleepConditionVariableSRW(condition, mutex, INFINITE, 0))
#define wait_briefly(condition, mutex, ms) ((void)SleepConditionVariableSRW(condition, mutex, ms, 0))
#define wake_one WakeConditionVariable
#define wake_all WakeAllConditionVariable
#define current_core() ((int)GetCurrentProcessorNumber())
#define around_fork(before, in_parent, in_child) ((void)(before), (void)(in_parent), (void)(in_child))
#else
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#include <time.h>

typedef pthread_mutex_t Mutex;
typedef pthread_cond_t Condition;
#define make_mutex(mutex) ((void)pthread_mutex_init(mutex, NULL))
#define drop_mutex(mutex) ((void)pthread_mutex_destroy(mutex))
#define release(mutex) ((void)pthread_mutex_unlock(mutex))
#define make_condition(condition) ((void)pthread_cond_init(condition, NULL))
#define drop_condition(condition) ((void)pthread_cond_destroy(condition))
#define wait_for(condition, mutex) ((void)pthread_cond_wait(condition, mutex))
#define wake_one(condition) ((void)pthread_cond_signal(condition))
#define wake_all(condition) ((void)pthread_cond_broadcast(condition))
#define around_fork(before, in_parent, in_child) ((void)pthread_atfork(before, in_parent, in_child))
#ifdef __linux__
#define current_core sched_getcpu
#else
#define current_core() 0
#endif

/* Our locks are held for under a microsecond, and waking a thread that has gone to sleep on one
 * takes about thirty. So try a few times first. */
static inline void acquire(Mutex *mutex) {
    for (int tries = 0; tries < 200; tries++)
        if (pthread_mutex_trylock(mutex) == 0) return;
    pthread_mutex_lock(mutex);
}

static inline void wait_briefly(Condition *condition, Mutex *mutex, int ms) {
    struct timespec end;
    clock_gettime(CLOCK_REALTIME, &end);
    end.tv_nsec += ms * 1000000L;
    end.tv_sec += end.tv_nsec / 1000000000;
    end.tv_nsec %= 1000000000;
    pthread_cond_timedwait(condition, mutex, &end);
}
#endif

#ifdef MADV_HUGEPAGE
#define ask_for_huge_pages(start, size) ((void)madvise(start, size, MADV_HUGEPAGE))
#else
#define ask_for_huge_pages(start, size) ((void)(start))
#endif

#ifdef __linux__ /* 23 is MADV_POPULATE_WRITE, which older headers lack and older kernels refuse. */
#define fault_in(start, size) ((void)madvise(start, size, 23))
#else
#define fault_in(start, size) ((void)(start))
#endif

/* One thread publishes a pointer to finished data, which others then read without a lock. */
#if defined(__GNUC__) || defined(__clang__)
#define publish(place, pointer) __atomic_store_n(place, pointer, __ATOMIC_RELEASE)
#define published(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
#else
#define publish(place, pointer) WritePointerRelease((PVOID *)(place), pointer)
#define published(place) ReadPointerAcquire((PVOID const *)(place))
#endif
