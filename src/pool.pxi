# Memory that is used again. Writing to a fresh page costs three to four times as much as decoding
# into it, and malloc hands freed pages back to the system whenever they lie at the end of its heap.
# So a dropped result waits here for the next one of its size.
#
# When no queue is running and a thread drops its last result, the pool frees all spare blocks. It
# does not wait for the other threads' results. Threads that each drop an image before reading the
# next would then keep the pool filled for each other, and free all of it whenever both happen to
# be between images. Freeing so much at once makes malloc return it.

from libc.stdlib cimport free, malloc

cdef extern from "pythread.h" nogil:
    unsigned long PyThread_get_thread_ident()

cdef enum:
    THREADS = 251  # Threads are told apart by the remainder of their number, so this is a prime.
    MOST_SPARE = 64 << 20
    LEAST_CAPACITY = 256
    STEPS = 8  # capacities from one power of two to the next, so at most an eighth is wasted
    SIZE_CLASSES = 64 * STEPS
    CORES = 64  # This many cores have bins of their own, and any further ones share those.
    MOST_CACHED = 1 << 20  # A block up to this size may still be in its core's own cache.
    PAGE = 4096
    HUGE_PAGE = 2 << 20

cdef struct Bin:  # the spare blocks of one capacity
    Block* top
    Bin* next_used
    bint is_used

cdef struct Block:  # It takes the cache line before the memory that it describes.
    void* allocation
    size_t capacity, size
    Bin* bin
    Block* next
    unsigned generation
    int thread  # that borrowed it

cdef struct Pool:
    Mutex lock
    Py_ssize_t blocks_out, workers  # the workers of all running queues
    Py_ssize_t blocks_of_thread[THREADS]
    size_t spare
    Bin* used_bins
    unsigned generation  # of the process: a forked child has the next
    bint wants_huge_pages

cdef Pool pool
cdef Bin BINS[SIZE_CLASSES][CORES]


cdef inline Block* block_of(const uint8_t* memory) noexcept nogil:
    return <Block*>(memory - <Py_ssize_t>CACHE_LINE)


cdef inline Bin* bins_for(size_t size, size_t* capacity) noexcept nogil:
    """Every core's bin for blocks of this size."""
    cdef size_t step = LEAST_CAPACITY // STEPS, first_class = 0
    while size > 2 * STEPS * step:
        step *= 2
        first_class += STEPS
    cdef size_t steps = max((size + step - 1) // step, <size_t>STEPS)
    capacity[0] = steps * step
    return BINS[first_class + steps - STEPS]


cdef inline int this_thread() noexcept nogil:
    return PyThread_get_thread_ident() % <unsigned long>THREADS


cdef Py_ssize_t shared_size(Py_ssize_t size) noexcept nogil:
    """Rounds the size of a file's buffer up to a power of four, if the pool will keep the buffer.

    A block for each size of file would be out of the cache, and would crowd out the results'
    blocks. But if the pool frees the buffer at once, a larger one makes malloc return its pages.
    """
    acquire(&pool.lock)
    cdef Py_ssize_t rounded = 0 if is_idle(this_thread()) else MOST_CACHED
    release(&pool.lock)
    while rounded // 4 >= max(size, <Py_ssize_t>PAGE):
        rounded //= 4
    return max(size, rounded)


cdef uint8_t* borrow(size_t size) noexcept nogil:
    """Memory that may hold anything, aligned to a cache line. NULL if the system has none."""
    if size > <size_t>PY_SSIZE_T_MAX:
        return NULL
    cdef size_t capacity
    cdef Bin* bins = bins_for(size, &capacity)
    cdef Bin* bin = bins + (max(current_core(), 0) % CORES if size <= MOST_CACHED else 0)
    cdef int thread = this_thread()
    acquire(&pool.lock)
    cdef Block* block = pop_block(bin)
    if block == NULL and pool.spare >= capacity:
        block = pop_any(bins)
    count_blocks(thread, 1)
    release(&pool.lock)
    if block == NULL:
        block = new_block(capacity)
    if block == NULL:  # The spare blocks may be what fills the memory.
        free_all_spare()
        block = new_block(capacity)
    if block == NULL:
        acquire(&pool.lock)
        count_blocks(thread, -1)
        release(&pool.lock)
        return NULL
    block.bin, block.thread = bin, thread
    return resized(<uint8_t*>block + <Py_ssize_t>CACHE_LINE, size)


cdef inline uint8_t* resized(uint8_t* memory, size_t size) noexcept nogil:
    cdef Block* block = block_of(memory)
    block.size = size
    unfence(memory, size)
    fence(memory + size, block.capacity - size)
    return memory


cdef Block* new_block(size_t capacity) noexcept nogil:
    # Only an aligned stretch can get a huge page, which costs a tenth as much to fault in.
    cdef bint is_huge = capacity >= HUGE_PAGE and pool.wants_huge_pages
    cdef size_t alignment = HUGE_PAGE if is_huge else CACHE_LINE
    cdef uint8_t* allocation = <uint8_t*>malloc(CACHE_LINE + alignment + capacity)
    if allocation == NULL:
        return NULL
    cdef uint8_t* memory = allocation + <Py_ssize_t>CACHE_LINE
    memory += -<size_t>memory % alignment
    if is_huge:
        ask_for_huge_pages(memory, capacity)
    cdef Block* block = block_of(memory)
    block[0] = Block(allocation, capacity, 0, NULL, NULL, pool.generation, 0)
    return block


cdef void give_back(uint8_t** owner) noexcept nogil:
    """Takes the memory from its owner, who may have none."""
    if owner[0] == NULL:
        return
    cdef Block* block = block_of(resized(owner[0], 0))
    cdef Block* surplus = NULL
    owner[0], block.next = NULL, NULL
    if block.generation != pool.generation:
        free_blocks(block)
        return
    acquire(&pool.lock)
    count_blocks(block.thread, -1)
    cdef size_t most = 0 if is_idle(block.thread) else most_spare(block.capacity)
    if block.capacity <= most:
        surplus = evict_down_to(most - block.capacity)
        push_block(block)
    else:
        block.next = evict_down_to(most)
        surplus = block
    release(&pool.lock)
    free_blocks(surplus)


cdef void join_pool(Py_ssize_t workers) noexcept nogil:
    acquire(&pool.lock)
    pool.workers += workers
    release(&pool.lock)


cdef Block* leave_pool(Py_ssize_t workers, size_t most) noexcept nogil:
    """Counts a queue's workers out, and returns the spare blocks beyond `most` bytes."""
    acquire(&pool.lock)
    pool.workers -= workers
    cdef Block* surplus = evict_down_to(min(most, most_spare(0)))
    release(&pool.lock)
    return surplus


cdef inline void free_all_spare() noexcept nogil:
    free_blocks(leave_pool(0, 0))


cdef void free_blocks(Block* block) noexcept nogil:
    cdef void* allocation
    while block != NULL:
        allocation, block = block.allocation, block.next
        free(allocation)


# The rest needs the lock.

cdef inline bint is_idle(int thread) noexcept nogil:
    return pool.workers == 0 and pool.blocks_of_thread[thread] == 0


cdef inline void count_blocks(int thread, int change) noexcept nogil:
    pool.blocks_out += change
    pool.blocks_of_thread[thread] += change


cdef inline size_t most_spare(size_t offered) noexcept nogil:
    """While queues run, each of their workers may have one large block waiting for it."""
    if pool.workers == 0:
        return MOST_SPARE if pool.blocks_out else 0
    if pool.spare + offered <= MOST_SPARE:
        return MOST_SPARE
    cdef Bin* bin = bin_of_largest()
    cdef uint64_t largest = max(offered, 0 if bin == NULL else bin.top.capacity)
    return max(<uint64_t>MOST_SPARE, min(largest * pool.workers, <uint64_t>PY_SSIZE_T_MAX))


cdef Block* evict_down_to(size_t most) noexcept nogil:
    """The largest blocks go first, because huge pages make those the cheapest to get again."""
    cdef Block* evicted = NULL
    cdef Block* block
    while pool.spare > most:
        block = pop_block(bin_of_largest())
        block.next, evicted = evicted, block
    return evicted


cdef Bin* bin_of_largest() noexcept nogil:
    """It also takes empty bins off the list, which keeps the search short."""
    cdef Bin* largest = NULL
    cdef Bin** link = &pool.used_bins
    cdef Bin* bin
    while link[0] != NULL:
        bin = link[0]
        if bin.top == NULL:
            bin.is_used, link[0] = False, bin.next_used
            continue
        if largest == NULL or bin.top.capacity > largest.top.capacity:
            largest = bin
        link = &bin.next_used
    return largest


cdef inline void push_block(Block* block) noexcept nogil:
    cdef Bin* bin = block.bin
    block.next, bin.top = bin.top, block
    pool.spare += block.capacity
    if not bin.is_used:
        bin.is_used, bin.next_used, pool.used_bins = True, pool.used_bins, bin


cdef inline Block* pop_block(Bin* bin) noexcept nogil:
    cdef Block* block = bin.top
    if block != NULL:
        bin.top = block.next
        pool.spare -= block.capacity
    return block


cdef Block* pop_any(Bin* bins) noexcept nogil:
    """Takes another core's block. Otherwise each core would fill the pool with a set of its own."""
    cdef int core
    for core in range(CORES):
        if bins[core].top != NULL:
            return pop_block(bins + core)
    return NULL


cdef void before_fork() noexcept nogil:
    acquire(&pool.lock)


cdef void after_fork_in_parent() noexcept nogil:
    release(&pool.lock)


cdef void after_fork_in_child() noexcept nogil:
    """The parent's other threads will never return their blocks here, so the counts start anew."""
    pool.generation += 1
    pool.blocks_out = pool.workers = 0
    memset(pool.blocks_of_thread, 0, sizeof(pool.blocks_of_thread))
    free_blocks(evict_down_to(0))
    release(&pool.lock)


def spare_bytes():
    acquire(&pool.lock)
    cdef size_t spare = pool.spare
    release(&pool.lock)
    return spare


make_mutex(&pool.lock)
around_fork(before_fork, after_fork_in_parent, after_fork_in_child)
