# What system.h provides.

cdef extern from "system.h" nogil:
    ctypedef struct Mutex:
        pass
    ctypedef struct Condition:
        pass

    void make_mutex(Mutex* mutex)
    void drop_mutex(Mutex* mutex)
    void acquire(Mutex* mutex)
    void release(Mutex* mutex)

    void make_condition(Condition* condition)
    void drop_condition(Condition* condition)
    void wait_for(Condition* condition, Mutex* mutex)
    void wait_briefly(Condition* condition, Mutex* mutex, int milliseconds)  # under a second
    void wake_one(Condition* condition)
    void wake_all(Condition* condition)

    void publish(void** place, void* pointer)
    void* published(void* const* place)

    int current_core()  # negative if the system does not say
    void ask_for_huge_pages(void* start, size_t size)
    void fault_in(void* start, size_t size)  # maps pages for writing, and changes no byte
    void around_fork(
        void (*before)() noexcept nogil,
        void (*in_parent)() noexcept nogil,
        void (*in_child)() noexcept nogil,
    )
