# The queue of a batch. The caller adds sources and collects results. Each worker takes the next
# source and reads it without the GIL, and goes back to Python only with one that needs Python.
# No thread ever waits for the GIL while it holds the lock.

from .jobs import AHEAD_PER_WORKER, FORKED, MOST_AHEAD

cdef enum:
    WAKE_MILLISECONDS = 100  # Python sees Ctrl-C only when a wait ends.
    # A return to Python costs the caller as much as a small image, so it makes a few at a time.
    TURN_FILES = 8
    TURN_SIZE = 128 << 10
    MOST_COLLECTED = 1 << 20  # bytes in one call. They no longer count as made ahead.

cdef enum Progress:
    WAITING
    RUNNING
    DONE

cdef struct Task:
    Request* request
    PyObject* ticket
    Progress progress
    bint is_callers  # The caller's thread runs it, and must not wait: only it can make room.
    int64_t size  # of the result. Until that is known, the size of the latest result
    Task* next_waiting
    Task* next_due

cdef struct Line:
    Mutex lock
    Condition has_work, has_room, has_result
    # Tasks join the list of those due when they are added, or if unordered when they are done.
    Task* first_waiting
    Task** waiting_end
    Task* first_due
    Task** due_end
    Py_ssize_t workers, running, images  # Images are those that are running or done.
    int64_t held, latest_size, enough, most  # in bytes of those images
    bint is_ordered, returns_all, is_stopped


@cython.final
cdef class Ticket(HeldRequest):
    cdef Task task
    cdef readonly object source, item
    cdef readonly Py_ssize_t number
    cdef int64_t item_size
    cdef object outcome

    def take_found(self):
        return handed_over(&self.request.file) if self.request.recipe == NULL else self.new_image()


@cython.final
cdef class Queue:
    cdef Line line
    cdef set tickets  # keeps them alive while tasks point to them
    cdef Recipes recipes
    cdef bint in_part
    cdef Held held
    cdef ArrayView slot  # the first image of the caller's array, if there is one
    cdef Py_ssize_t slot_count, slot_stride, added
    cdef unsigned generation
    cdef readonly Py_ssize_t pending
    cdef readonly int64_t item_bytes

    def __cinit__(
        self, Recipes recipes, bint in_part, out, *, Py_ssize_t workers, bint ordered,
        bint returns_all,
    ):
        cdef Line* line = &self.line
        make_mutex(&line.lock)
        make_condition(&line.has_work)
        make_condition(&line.has_room)
        make_condition(&line.has_result)
        line.waiting_end, line.due_end = &line.first_waiting, &line.first_due
        line.workers, line.is_ordered, line.returns_all = workers, ordered, returns_all
        self.generation = pool.generation
        join_pool(workers)
        line.enough, line.most = min(workers * AHEAD_PER_WORKER, MOST_AHEAD), MOST_AHEAD
        self.tickets, self.recipes, self.in_part = set(), recipes, in_part
        if out is not None:
            self.held = Held.__new__(Held)
            self.slot = view_of(self.held, out, 1)
            self.slot_count, self.slot_stride = len(out), out.strides[0]

    def __dealloc__(self):
        if self.generation == pool.generation:  # In a forked child, the locks are in any state.
            self.halt()
            drop_condition(&self.line.has_work)
            drop_condition(&self.line.has_room)
            drop_condition(&self.line.has_result)
            drop_mutex(&self.line.lock)

    def add(self, list entries not None):
        cdef Line* line = self.own_line()
        cdef list tickets = [self.new_ticket(entry) for entry in entries]
        cdef Ticket ticket
        require(not line.is_stopped, "a queue that has not been stopped")
        acquire(&line.lock)
        for ticket in tickets:
            line.waiting_end[0], line.waiting_end = &ticket.task, &ticket.task.next_waiting
            if line.is_ordered:
                make_due(line, &ticket.task)
        release(&line.lock)
        wake_one(&line.has_work)

    cdef Ticket new_ticket(self, tuple entry):
        cdef Ticket ticket = Ticket.__new__(Ticket)
        ticket.source, ticket.item, is_direct, is_plain, ticket.item_size = entry
        ticket.task.request, ticket.task.ticket = &ticket.request, <PyObject*>ticket
        if is_direct:
            ticket.take(ticket.item, self.in_part, self.recipes if is_plain else None)
        if self.held is not None:
            require(self.added < self.slot_count, "a place in the array for each source")
            ticket.request.out = &self.slot
            ticket.request.pixels = self.slot.start + self.added * self.slot_stride
        self.tickets.add(ticket)
        ticket.number, self.added = self.added, self.added + 1
        self.pending, self.item_bytes = self.pending + 1, self.item_bytes + ticket.item_size
        return ticket

    def work(self):
        cdef Line* line = self.own_line()
        cdef Task* task
        with nogil:
            task = work_until_stopped(line)
        return None if task == NULL else <Ticket>task.ticket

    def wait(self, bint helps):
        cdef Line* line = self.own_line()
        cdef Task* task
        with nogil:
            task = work_until_due(line, helps)
        return None if task == NULL else <Ticket>task.ticket

    def reserve(self, Ticket ticket not None, int64_t size):
        cdef Line* line = self.own_line()
        cdef bint goes_on
        with nogil:
            goes_on = reserve_room(line, &ticket.task, size)
        return goes_on

    def finish(self, Ticket ticket not None, outcome, int64_t size):
        cdef Line* line = self.own_line()
        ticket.outcome = outcome
        acquire(&line.lock)
        finish_task(line, &ticket.task, size)
        release(&line.lock)

    def collect(self):
        cdef Line* line = self.own_line()
        cdef Py_ssize_t count = 0
        cdef Task* task = take_due(line, &count)
        cdef list results = []
        cdef Ticket ticket
        for _ in range(count):
            ticket, task = <Ticket>task.ticket, task.next_due
            self.tickets.remove(ticket)
            self.pending, self.item_bytes = self.pending - 1, self.item_bytes - ticket.item_size
            outcome, ticket.outcome = ticket.outcome, None  # A traceback may lead to the ticket.
            if ticket.request.out == NULL and ticket.request.pixels != NULL:
                outcome = ticket.new_image()
            results.append((ticket.source, outcome))
        return results

    def stop(self):
        cdef bint is_ours = self.generation == pool.generation
        cdef Ticket ticket
        if is_ours:
            self.halt()
        for ticket in list(self.tickets):
            if not (is_running(&self.line, &ticket.task) if is_ours else
                    ticket.task.progress == RUNNING):
                self.tickets.discard(ticket)
                ticket.outcome = None

    cdef void halt(self) noexcept:
        cdef Line* line = &self.line
        acquire(&line.lock)
        cdef Py_ssize_t workers = 0 if line.is_stopped else line.workers
        line.is_stopped, line.first_waiting, line.first_due = True, NULL, NULL
        line.waiting_end, line.due_end = &line.first_waiting, &line.first_due
        release(&line.lock)
        wake_all(&line.has_work)
        wake_all(&line.has_room)
        free_blocks(leave_pool(0, workers, PY_SSIZE_T_MAX))

    cdef Line* own_line(self) except NULL:
        if self.generation != pool.generation:
            raise RuntimeError(FORKED)
        return &self.line


cdef Task* work_until_stopped(Line* line) noexcept nogil:
    """A worker's loop. It returns early with a task that needs Python."""
    cdef Bench bench = Bench(NULL, NULL)
    cdef Task* for_python = NULL
    acquire(&line.lock)
    while for_python == NULL and not line.is_stopped:
        if may_start(line):
            for_python = run_next(line, &bench, False)
        else:
            wait_for(&line.has_work, &line.lock)
    release(&line.lock)
    clear_bench(&bench)
    return for_python


cdef Task* work_until_due(Line* line, bint helps) noexcept nogil:
    """The caller's turn as a worker. If there is no work for it, it waits for a result instead."""
    cdef Bench bench = Bench(NULL, NULL)
    cdef Task* for_python = NULL
    cdef int files = 0
    cdef int64_t size = 0
    acquire(&line.lock)
    if not is_due(line):
        while helps and for_python == NULL and files < TURN_FILES and size < TURN_SIZE:
            if not may_start(line) or line.running >= line.workers:
                break
            for_python = run_next(line, &bench, True)
            files, size = files + 1, size + line.latest_size
        if files == 0:
            wait_briefly(&line.has_result, &line.lock, WAKE_MILLISECONDS)
    release(&line.lock)
    clear_bench(&bench)
    return for_python


cdef Task* run_next(Line* line, Bench* bench, bint is_caller) noexcept nogil:
    """Lets go of the lock while it reads. Returns the task if Python has to finish it."""
    cdef Task* task = line.first_waiting
    line.first_waiting = task.next_waiting
    if line.first_waiting == NULL:
        line.waiting_end = &line.first_waiting
    task.progress, task.is_callers = RUNNING, is_caller
    line.running, line.images = line.running + 1, line.images + 1
    count_size(line, task, line.latest_size)
    cdef bint has_more = may_start(line)
    release(&line.lock)
    if has_more:  # Each worker that wakes up wakes the next, so none wakes in vain.
        wake_one(&line.has_work)

    cdef Request* request = task.request
    cdef Job job
    cdef const Recipe* recipe = prepare_job(request, bench, &job)
    cdef int64_t size = 0 if recipe == NULL else recipe.size
    if size > max(task.size, TURN_SIZE) and not reserve_room(line, task, size):
        recipe = NULL
    if recipe != NULL and not run_job(request, recipe, bench, &job):
        recipe = NULL
    end_request(request, recipe, bench)

    acquire(&line.lock)
    if (recipe == NULL or line.returns_all) and not line.is_stopped:
        return task
    line.latest_size = size
    finish_task(line, task, size)
    return NULL


cdef bint reserve_room(Line* line, Task* task, int64_t size) noexcept nogil:
    """Waits until a result of this size fits. Returns False if the queue stops first."""
    acquire(&line.lock)
    line.latest_size = size
    line.most = max(line.most, 2 * size)
    while not (line.is_stopped or task.is_callers or fits(line, task, size)):
        wait_for(&line.has_room, &line.lock)
    count_size(line, task, size)
    cdef bint goes_on = not line.is_stopped
    release(&line.lock)
    return goes_on


cdef Task* take_due(Line* line, Py_ssize_t* count) noexcept nogil:
    """Takes the first results off the list. Returns the first, and counts them."""
    cdef int64_t size = 0
    acquire(&line.lock)
    cdef Task* first = line.first_due
    while is_due(line) and size < MOST_COLLECTED:
        size, count[0] = size + line.first_due.size, count[0] + 1
        line.first_due = line.first_due.next_due
    if line.first_due == NULL:
        line.due_end = &line.first_due
    line.held, line.images = line.held - size, line.images - count[0]
    cdef bint has_more = may_start(line)
    release(&line.lock)
    if has_more:
        wake_one(&line.has_work)
    if count[0]:
        wake_all(&line.has_room)
    return first


cdef bint is_running(Line* line, const Task* task) noexcept nogil:
    acquire(&line.lock)
    cdef bint runs = task.progress == RUNNING
    release(&line.lock)
    return runs


# The rest needs the lock.

cdef inline bint is_due(const Line* line) noexcept nogil:
    return line.first_due != NULL and line.first_due.progress == DONE


cdef inline bint fits(const Line* line, const Task* task, int64_t size) noexcept nogil:
    """The result that the caller is waiting for always fits, so the queue cannot lock up."""
    cdef int64_t others = line.held - task.size
    return task == line.first_due or task.request.out != NULL or others + size <= line.most


cdef inline bint may_start(const Line* line) noexcept nogil:
    if line.first_waiting == NULL or not fits(line, line.first_waiting, line.latest_size):
        return False
    return line.held < line.enough or line.images < max(2, line.workers)


cdef inline void count_size(Line* line, Task* task, int64_t size) noexcept nogil:
    if task.request.out == NULL:  # A result in the caller's array takes no more memory.
        line.held += size - task.size
        task.size = size


cdef inline void make_due(Line* line, Task* task) noexcept nogil:
    line.due_end[0], line.due_end = task, &task.next_due


cdef void finish_task(Line* line, Task* task, int64_t size) noexcept nogil:
    cdef bint frees_room = size < task.size
    task.progress, line.running = DONE, line.running - 1
    count_size(line, task, size)
    if not line.is_ordered and not line.is_stopped:
        make_due(line, task)
    if is_due(line):
        wake_one(&line.has_result)
    if frees_room:
        wake_all(&line.has_room)
