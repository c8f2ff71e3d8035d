# The queue of a batch. The caller adds sources and collects results. Each worker takes the next
# source and reads it without the GIL, and goes back to Python only with one that needs Python.
# No thread ever waits for the GIL while it holds the lock.
#
# Results are made ahead of the caller until they take AHEAD_PER_WORKER bytes for each worker, or
# are one for each worker if that is more. They never pass MOST_AHEAD, or two results.

from libc.string cimport strlen

from .jobs import AHEAD_PER_WORKER, MOST_AHEAD

cdef enum:
    WAKE_MILLISECONDS = 100  # Python sees Ctrl-C only when a wait ends.
    # A return to Python costs the caller as much as a small image, so it makes a few at a time.
    TURN_FILES = 8
    TURN_SIZE = 128 << 10
    # One `collect` stops at this many bytes, because collected results escape the limits below.
    MOST_COLLECTED = 1 << 20
    # The system is asked for the waiting files, until so many, or so many bytes, are on their way.
    FILES_ASKED = 64
    BYTES_ASKED = 64 << 20
    # While files turn out to be cached, this many are skipped between two that are asked for.
    FIRST_GAP = 7
    MOST_GAP_IN_FILES = 255
    LONGEST_PATH = 4096

cdef enum Progress:
    WAITING
    RUNNING
    DONE

cdef struct Task:
    Request* request
    PyObject* ticket
    Py_ssize_t number
    Progress progress
    bint is_callers  # The caller's thread runs it, and must not wait: only it can make room.
    int64_t size  # of the result. Until that is known, the size of the latest result
    Task* next_waiting
    Task* next_due

cdef struct Asking:  # the system, to read waiting files ahead
    Task* next  # the first waiting task that has not been asked for
    Py_ssize_t started  # tasks, which start in the order of their numbers
    Py_ssize_t gap, skips
    int64_t sizes[FILES_ASKED]  # that were asked for and have not started, by the task's number
    int64_t total
    bint is_busy

cdef struct QueueState:
    Mutex lock
    Condition has_work, has_room, has_result
    # Tasks join the list of those due when they are added, or if unordered when they are done.
    Task* first_waiting
    Task** waiting_end
    Task* first_due
    Task** due_end
    Asking asking
    Task* callers_task  # what the caller's thread is running, if anything
    Span out  # the memory of the caller's array, if its images are small and lie end to end
    Py_ssize_t workers, running, images  # Images are those that are running or done.
    int64_t result_bytes, latest_size
    int64_t soft_limit  # Above this no task starts, unless there are fewer images than workers.
    int64_t hard_limit  # Above this, even a task that has started must wait.
    bint is_ordered, returns_all, is_stopped


@cython.final
cdef class Ticket(HeldRequest):
    """One source on its way through the queue. The caller's own objects stay with the caller."""

    cdef Task task
    cdef readonly object item
    cdef int64_t item_size

    @property
    def number(self):
        return self.task.number

    def take_found(self):
        """What `read` would return for the item."""
        return handed_over(&self.request.file) if self.request.recipe == NULL else self.new_image()


@cython.final
cdef class Queue:
    """With `out`, image number n goes into `out[n]`, takes no room, and has any `crops[n]`.

    With `returns_all`, every ticket goes back to Python, even if the kernel has read its image.
    """

    cdef QueueState state
    cdef set tickets  # keeps them alive while tasks point to them
    cdef Recipes recipes
    cdef object crops
    cdef bint in_part
    cdef Held out_buffer
    cdef ArrayView slot  # the first image of the caller's array, if there is one
    cdef Py_ssize_t slot_count, slot_stride
    cdef unsigned generation
    cdef readonly Py_ssize_t added, pending
    cdef readonly int64_t item_bytes

    def __cinit__(
        self, Recipes recipes, out, *, bint in_part, crops, Py_ssize_t workers, bint ordered,
        bint returns_all,
    ):
        cdef QueueState* queue = &self.state
        make_mutex(&queue.lock)
        make_condition(&queue.has_work)
        make_condition(&queue.has_room)
        make_condition(&queue.has_result)
        queue.waiting_end, queue.due_end = &queue.first_waiting, &queue.first_due
        queue.workers, queue.is_ordered, queue.returns_all = workers, ordered, returns_all
        self.generation = pool.generation
        join_pool(workers)
        queue.soft_limit, queue.hard_limit = min(workers * AHEAD_PER_WORKER, MOST_AHEAD), MOST_AHEAD
        self.tickets, self.recipes, self.in_part = set(), recipes, in_part
        self.crops, queue.asking.gap = crops, FIRST_GAP
        if out is not None:
            self.out_buffer = Held.__new__(Held)
            self.slot = view_of(self.out_buffer, out, 1)
            self.slot_count, self.slot_stride = len(out), out.strides[0]
            if out.flags.c_contiguous and self.slot_stride < HUGE_PAGE:
                queue.out = Span(self.slot.start, out.nbytes)

    def __dealloc__(self):
        if self.generation == pool.generation:  # In a forked child, the locks are in any state.
            self.halt()
            drop_condition(&self.state.has_work)
            drop_condition(&self.state.has_room)
            drop_condition(&self.state.has_result)
            drop_mutex(&self.state.lock)

    def add(self, list entries not None):
        """An entry is a path that may use a recipe, or else a tuple: an item for Python, what the
        kernel can read of it or None, whether that may use a recipe, and the bytes that it holds.
        """
        cdef QueueState* queue = self.own_state()
        cdef list tickets = [self.new_ticket(entry) for entry in entries]
        cdef Ticket ticket
        require(not queue.is_stopped, "a queue that has not been stopped")
        acquire(&queue.lock)
        for ticket in tickets:
            queue.waiting_end[0], queue.waiting_end = &ticket.task, &ticket.task.next_waiting
            if queue.asking.next == NULL:
                queue.asking.next = &ticket.task
            if queue.is_ordered:
                make_due(queue, &ticket.task)
        release(&queue.lock)
        wake_one(&queue.has_work)

    cdef Ticket new_ticket(self, entry):
        cdef Ticket ticket = Ticket.__new__(Ticket)
        cdef bint may_use_recipe = True
        ticket.item = direct = entry
        if not isinstance(entry, str):
            ticket.item, direct, may_use_recipe, ticket.item_size = <tuple?>entry
        ticket.task.request, ticket.task.ticket = &ticket.request, <PyObject*>ticket
        if direct is not None:
            ticket.set_source(direct, self.in_part, self.recipes if may_use_recipe else None)
        if self.crops:
            rows, columns = self.crops[self.added]
            ticket.set_crop(rows, columns)
        if self.out_buffer is not None:
            require(self.added < self.slot_count, "a place in the array for each source")
            ticket.request.out = &self.slot
            ticket.request.pixels = self.slot.start + self.added * self.slot_stride
        self.tickets.add(ticket)
        ticket.task.number, self.added = self.added, self.added + 1
        self.pending, self.item_bytes = self.pending + 1, self.item_bytes + ticket.item_size
        return ticket

    def work(self):
        """A worker's loop. Returns a ticket that Python has to finish, or None once stopped."""
        cdef QueueState* queue = self.own_state()
        cdef Task* task
        with nogil:
            task = work_until_stopped(queue)
        return None if task == NULL else <Ticket>task.ticket

    def work_or_wait(self, bint helps):
        """The caller's turn: it works on a ticket if it `helps`, or waits briefly for a result."""
        cdef QueueState* queue = self.own_state()
        cdef Task* task
        with nogil:
            task = work_until_due(queue, helps)
        return None if task == NULL else <Ticket>task.ticket

    def reserve(self, Ticket ticket not None, int64_t size):
        """Waits until there is room for the ticket's result."""
        cdef QueueState* queue = self.own_state()
        cdef bint goes_on
        with nogil:
            goes_on = reserve_room(queue, &ticket.task, size)
        if not goes_on:
            raise RuntimeError("the batch has been stopped")

    def finish(self, Ticket ticket not None, int64_t size):
        cdef QueueState* queue = self.own_state()
        acquire(&queue.lock)
        finish_task(queue, &ticket.task, size)
        release(&queue.lock)

    def collect(self, dict sources not None, dict outcomes not None):
        """Returns the source and the outcome of each result that is due.

        The two dicts have those by their number, except for the images that the kernel has made.
        """
        cdef QueueState* queue = self.own_state()
        cdef Py_ssize_t count = 0
        cdef Task* task = pop_due(queue, &count)
        cdef list results = []
        cdef Ticket ticket
        for _ in range(count):
            ticket, task = <Ticket>task.ticket, task.next_due
            self.tickets.remove(ticket)
            self.pending, self.item_bytes = self.pending - 1, self.item_bytes - ticket.item_size
            number = ticket.task.number
            outcome = outcomes.pop(number, None)
            if ticket.request.out == NULL and ticket.request.pixels != NULL:
                outcome = ticket.new_image()
            results.append((sources.pop(number), outcome))
        return results

    def stop(self):
        """Wakes all workers, and drops every ticket that is not running."""
        cdef bint is_ours = self.generation == pool.generation
        cdef Ticket ticket
        if is_ours:
            self.halt()
        for ticket in list(self.tickets):
            if not (is_running(&self.state, &ticket.task) if is_ours else
                    ticket.task.progress == RUNNING):
                self.tickets.discard(ticket)

    cdef void halt(self) noexcept:
        cdef QueueState* queue = &self.state
        acquire(&queue.lock)
        cdef Py_ssize_t workers = 0 if queue.is_stopped else queue.workers
        queue.is_stopped, queue.first_waiting, queue.first_due = True, NULL, NULL
        queue.waiting_end, queue.due_end = &queue.first_waiting, &queue.first_due
        queue.asking.next = NULL
        release(&queue.lock)
        wake_all(&queue.has_work)
        wake_all(&queue.has_room)
        free_blocks(leave_pool(workers, PY_SSIZE_T_MAX))

    cdef QueueState* own_state(self) except NULL:
        if self.generation != pool.generation:
            raise RuntimeError(
                "this iterator was started before a fork, and its threads stayed in the parent. "
                "Create the iterator in the process that uses it."
            )
        return &self.state


cdef Task* work_until_stopped(QueueState* queue) noexcept nogil:
    """A worker's loop. It returns early with a task that needs Python."""
    cdef WorkerMemory memory = WorkerMemory(NULL, NULL)
    cdef Task* for_python = NULL
    acquire(&queue.lock)
    while for_python == NULL and not queue.is_stopped:
        if may_start(queue):
            for_python = run_next(queue, &memory, False)
        else:
            wait_for(&queue.has_work, &queue.lock)
    release(&queue.lock)
    give_all_back(&memory)
    return for_python


cdef Task* work_until_due(QueueState* queue, bint helps) noexcept nogil:
    """The caller's turn as a worker. If there is no work for it, it waits for a result instead."""
    cdef WorkerMemory memory = WorkerMemory(NULL, NULL)
    cdef Task* for_python = NULL
    cdef int files = 0
    cdef int64_t size = 0
    acquire(&queue.lock)
    if not is_due(queue):
        while helps and for_python == NULL and files < TURN_FILES and size < TURN_SIZE:
            if not may_start(queue) or queue.running >= queue.workers:
                break
            for_python = run_next(queue, &memory, True)
            files, size = files + 1, size + queue.latest_size
        if files == 0:
            wait_briefly(&queue.has_result, &queue.lock, WAKE_MILLISECONDS)
    release(&queue.lock)
    give_all_back(&memory)
    return for_python


cdef Task* run_next(QueueState* queue, WorkerMemory* memory, bint is_caller) noexcept nogil:
    """Lets go of the lock while it reads. Returns the task if Python has to finish it."""
    cdef Task* task = queue.first_waiting
    queue.first_waiting = task.next_waiting
    if queue.first_waiting == NULL:
        queue.waiting_end = &queue.first_waiting
    task.progress, task.is_callers = RUNNING, is_caller
    if is_caller:
        queue.callers_task = task
    queue.running, queue.images = queue.running + 1, queue.images + 1
    count_size(queue, task, queue.latest_size)
    cdef bint has_more = may_start(queue), asks = note_start(&queue.asking, task)
    release(&queue.lock)
    if has_more:  # Each worker that wakes up wakes the next, so none wakes in vain.
        wake_one(&queue.has_work)
    if asks:
        ask_for_waiting_files(queue)

    cdef Request* request = task.request
    cdef Job job
    cdef const Recipe* recipe = prepare_job(request, memory, &job)
    cdef int64_t size = 0 if recipe == NULL else recipe.size
    if size > max(task.size, TURN_SIZE) and not reserve_room(queue, task, size):
        recipe = NULL
    prepare_next_page(queue.out, request.pixels, size)
    if recipe != NULL and not run_job(request, recipe, memory, &job):
        recipe = NULL
    end_request(request, recipe, memory)

    acquire(&queue.lock)
    if (recipe == NULL or queue.returns_all) and not queue.is_stopped:
        return task
    finish_task(queue, task, size)
    return NULL


cdef void ask_for_waiting_files(QueueState* queue) noexcept nogil:
    """Keeps the disk busy while the workers decode.

    Asking for a cached file is a waste. So each time that happens, more files are skipped.
    """
    cdef Asking* asking = &queue.asking
    cdef char path[LONGEST_PATH]
    cdef File file
    cdef Py_ssize_t number
    cdef int64_t size, blocks
    cdef bint in_part, is_cold
    acquire(&queue.lock)
    while may_ask(asking):
        number, file = asking.next.number, asking.next.request.file
        in_part, asking.next = asking.next.request.in_part, asking.next.next_waiting
        if file.path == NULL or strlen(file.path) >= LONGEST_PATH:
            continue
        # Without the lock, another worker may finish the task, and its path is then freed.
        file.path = <char*>memcpy(path, file.path, strlen(file.path) + 1)
        release(&queue.lock)
        blocks = blocks_read()
        size = ask_for_file(&file, in_part)
        is_cold = blocks_read() != blocks
        acquire(&queue.lock)
        asking.skips = asking.gap = 0 if is_cold else min(2 * asking.gap + 1, MOST_GAP_IN_FILES)
        if number >= asking.started:
            asking.sizes[number % FILES_ASKED], asking.total = size, asking.total + size
    asking.is_busy = False
    release(&queue.lock)


cdef inline void prepare_next_page(Span out, Bytes image, size_t size) noexcept nogil:
    """The worker whose image enters a huge page of the array faults in the following page.

    Otherwise all workers would reach a fresh page together, and each would clear it or wait.
    """
    cdef size_t into_page = (<size_t>image + size) % HUGE_PAGE
    cdef size_t following = <size_t>image + size - into_page + HUGE_PAGE
    if into_page < size and following + PAGE <= <size_t>out.start + out.size:
        fault_in(<void*>following, PAGE)


cdef bint reserve_room(QueueState* queue, Task* task, int64_t size) noexcept nogil:
    """Waits until a result of this size fits. Returns False if the queue stops first."""
    acquire(&queue.lock)
    queue.latest_size = size
    queue.hard_limit = max(queue.hard_limit, 2 * size)
    while not (queue.is_stopped or task.is_callers or fits(queue, task, size)):
        if task.size:  # Withdraw the estimate, or waiting tasks could block each other for ever.
            count_size(queue, task, 0)
            wake_all(&queue.has_room)
        wait_for(&queue.has_room, &queue.lock)
    count_size(queue, task, size)
    cdef bint goes_on = not queue.is_stopped
    release(&queue.lock)
    return goes_on


cdef Task* pop_due(QueueState* queue, Py_ssize_t* count) noexcept nogil:
    """Takes the first results off the list. Returns the first, and counts them."""
    cdef int64_t size = 0
    acquire(&queue.lock)
    cdef Task* first = queue.first_due
    while is_due(queue) and size < MOST_COLLECTED:
        size, count[0] = size + queue.first_due.size, count[0] + 1
        queue.first_due = queue.first_due.next_due
    if queue.first_due == NULL:
        queue.due_end = &queue.first_due
    queue.result_bytes, queue.images = queue.result_bytes - size, queue.images - count[0]
    cdef bint has_more = may_start(queue)
    release(&queue.lock)
    if has_more:
        wake_one(&queue.has_work)
    if count[0]:
        wake_all(&queue.has_room)
    return first


cdef bint is_running(QueueState* queue, const Task* task) noexcept nogil:
    acquire(&queue.lock)
    cdef bint runs = task.progress == RUNNING
    release(&queue.lock)
    return runs


# The rest needs the lock.

cdef inline bint note_start(Asking* asking, const Task* task) noexcept nogil:
    """Whether the thread that starts this task should first ask for the waiting files."""
    cdef int64_t* size = &asking.sizes[task.number % FILES_ASKED]
    asking.started, asking.total, size[0] = task.number + 1, asking.total - size[0], 0
    if asking.next == task:
        asking.next = task.next_waiting
    asking.skips = max(0, asking.skips - 1)
    if asking.is_busy or not may_ask(asking):
        return False
    asking.is_busy = True
    return True


cdef inline bint may_ask(const Asking* asking) noexcept nogil:
    if not CAN_READ_AHEAD or asking.skips or asking.next == NULL:
        return False
    return asking.next.number < asking.started + FILES_ASKED and asking.total < BYTES_ASKED


cdef inline bint is_due(const QueueState* queue) noexcept nogil:
    return queue.first_due != NULL and queue.first_due.progress == DONE


cdef inline bint fits(const QueueState* queue, const Task* task, int64_t size) noexcept nogil:
    """A lone result always fits. So does the next in the order, as only collecting makes room."""
    cdef int64_t others = queue.result_bytes - task.size
    if task == queue.first_due or task.request.out != NULL or others == 0:
        return True
    return others + size <= queue.hard_limit


cdef inline bint may_start(const QueueState* queue) noexcept nogil:
    if queue.first_waiting == NULL or not fits(queue, queue.first_waiting, queue.latest_size):
        return False
    # An image that the caller is making, or is waiting for, is not ahead of the caller. If it
    # counted, one large image would keep the other workers from the small ones behind it.
    cdef int64_t ahead = queue.result_bytes
    cdef const Task* first = queue.first_due
    if queue.callers_task != NULL:
        ahead -= queue.callers_task.size
    if first != NULL and first != queue.callers_task and first.progress == RUNNING:
        ahead -= first.size
    return ahead < queue.soft_limit or queue.images < max(2, queue.workers)


cdef inline void count_size(QueueState* queue, Task* task, int64_t size) noexcept nogil:
    if task.request.out == NULL:  # A result in the caller's array takes no more memory.
        queue.result_bytes += size - task.size
        task.size = size


cdef inline void make_due(QueueState* queue, Task* task) noexcept nogil:
    queue.due_end[0], queue.due_end = task, &task.next_due


cdef void finish_task(QueueState* queue, Task* task, int64_t size) noexcept nogil:
    cdef bint frees_room = size < task.size
    task.progress, queue.running = DONE, queue.running - 1
    if task == queue.callers_task:
        queue.callers_task = NULL
    queue.latest_size = size
    count_size(queue, task, size)
    if not queue.is_ordered and not queue.is_stopped:
        make_due(queue, task)
    if is_due(queue):
        wake_one(&queue.has_result)
    if frees_room:
        wake_all(&queue.has_room)
