# Reads a file whose header Python has planned before, from opening it to closing it, without the
# GIL. On anything new or wrong it gives up, and Python's stages read the file and word the error.

from libc.stdlib cimport qsort

from .jobs import CHECK_FIRST_BYTES

cdef int64_t CHECK_FIRST = CHECK_FIRST_BYTES

cdef extern from "Python.h":
    int PySlice_Unpack(object part, Py_ssize_t* start, Py_ssize_t* stop, Py_ssize_t* step) except -1
    Py_ssize_t PySlice_AdjustIndices(
        Py_ssize_t size, Py_ssize_t* start, Py_ssize_t* stop, Py_ssize_t step
    ) nogil

cdef enum:
    LAST_PACKET = 2 * (MOST_COUNT + 3)  # bytes of 16-bit samples, with a terminator and one more

cdef struct Slice:  # as Python has it, before the size of the image is known
    Py_ssize_t start, stop, step

cdef struct Crop:  # in place of the recipe's own
    bint is_given
    Slice rows, columns
    Recipe* smaller  # room for a recipe of this crop's size, or NULL if the size must be the same

cdef struct Request:
    File file  # For bytes, it has contents and no path.
    bint in_part
    Crop crop
    const RecipeTable* recipes  # NULL if the file is only to be opened and read
    const ArrayView* out  # the form of the caller's array, or NULL
    uint8_t* pixels  # in that array, or else in memory from the pool
    const Recipe* recipe  # NULL unless the image was expanded

cdef struct WorkerMemory:  # the memory that one thread uses for file after file
    uint8_t* contents
    uint8_t* scratch


cdef class HeldRequest:
    """A Request, and what it points to."""

    cdef Request request
    cdef object kept

    def __cinit__(self):
        self.request.file.handle = NOT_OPEN

    def __dealloc__(self):
        if self.request.out == NULL:
            give_back(&self.request.pixels)
        give_back(&self.request.file.memory)
        let_go(&self.request.file)

    cdef int set_source(self, source, bint in_part, Recipes recipes) except -1:
        cdef Held held
        self.request.in_part = in_part
        self.request.recipes = NULL if recipes is None else &recipes.table
        if isinstance(source, (bytes, memoryview)):
            self.kept = held = Held.__new__(Held)
            self.request.file.contents = held.span(source, False)
        else:
            self.kept = describe_file(&self.request.file, source)
        return 0

    cdef int set_crop(self, rows, columns) except -1:
        cdef Crop* crop = &self.request.crop
        crop.is_given, self.request.in_part = True, rows is not None
        unpack_slice(&crop.rows, rows or slice(None))
        return unpack_slice(&crop.columns, columns or slice(None))

    cdef object new_image(self):
        cdef HeldRecipe owner = <HeldRecipe>self.request.recipe.owner
        require(self.request.pixels != NULL, "an image that has not been taken yet")
        cdef const ArrayView* result = &self.request.recipe.result
        shape = owner.shape
        if self.request.crop.smaller != NULL:
            shape = (result.shape[0], result.shape[1], result.shape[2])[:result.ndim]
        return array_from(&self.request.pixels, shape, owner.dtype)


cdef int unpack_slice(Slice* part, given) except -1:
    require(isinstance(given, slice), "a slice")
    return PySlice_Unpack(given, &part.start, &part.stop, &part.step)


cdef Py_ssize_t take_slice(Steps* steps, Slice part, Steps whole, Py_ssize_t size) noexcept nogil:
    """Slices a range of `size` numbers, and returns how many that takes."""
    cdef Py_ssize_t count = PySlice_AdjustIndices(size, &part.start, &part.stop, part.step)
    steps.start = whole.start + part.start * whole.step
    steps.step = part.step * whole.step if count > 1 else 1
    return count


cdef bint move_crop(Job* job, const Crop* crop, const Recipe* recipe) noexcept nogil:
    """Whether the crop has the size of the job's result."""
    return (
        take_slice(&job.rows, crop.rows, recipe.all_rows, job.height) == job.out.height
        and take_slice(&job.columns, crop.columns, recipe.all_columns, job.width) == job.out.width
    )


cdef const Recipe* shrink_to(const Crop* crop, const Recipe* recipe) noexcept nogil:
    """Gives a recipe whose result has the size of the crop, or NULL."""
    cdef Steps steps
    cdef Py_ssize_t height = take_slice(&steps, crop.rows, recipe.all_rows, recipe.job.height)
    cdef Py_ssize_t width = take_slice(&steps, crop.columns, recipe.all_columns, recipe.job.width)
    recipe = covering(recipe, height, width)
    if recipe == NULL or height == 0 or width == 0:
        return NULL
    cdef Recipe* smaller = crop.smaller
    smaller[0] = recipe[0]
    cdef Py_ssize_t* sides = smaller.result.shape + <int>recipe.is_planar
    sides[0], sides[1] = height, width
    smaller.size = make_contiguous(&smaller.result)
    smaller.job.out = pixels_of(&smaller.result, NULL, recipe.is_planar)
    return smaller


cdef inline void give_all_back(WorkerMemory* memory) noexcept nogil:
    give_back(&memory.contents)
    give_back(&memory.scratch)


cdef const Recipe* prepare_job(Request* request, WorkerMemory* memory, Job* job) noexcept nogil:
    """Opens the file and makes its job. Returns its recipe, or NULL if Python must read it."""
    cdef File* file = &request.file
    if file.path != NULL:
        open_and_read(file, request.in_part, &memory.contents)
    cdef bint is_open = file.handle != NOT_OPEN
    cdef int64_t size = file.size - file.header_size if is_open else file.contents.size
    if request.recipes == NULL or size < HEADER_SIZE:
        return NULL
    cdef Bytes start = read_start(file, HEADER_SIZE, &memory.contents) if is_open else (
        file.contents.start
    )
    if start == NULL:
        return NULL
    cdef const Recipe* recipe = recipe_for(request.recipes, start)
    if recipe != NULL and request.crop.smaller != NULL:
        recipe = shrink_to(&request.crop, recipe)
    if recipe == NULL or size < HEADER_SIZE + recipe.table_size:
        return NULL
    if request.out != NULL and not has_form_of(request.out, &recipe.result):
        return NULL
    if is_open and recipe.table_size:
        start = read_start(file, HEADER_SIZE + recipe.table_size, &memory.contents)
        if start == NULL:
            return NULL

    job[0] = recipe.job
    job.origin, job.buffer = DESCRIPTOR if is_open else BUFFER, file.contents
    job.is_in_cache = file.path != NULL
    job.handle, job.base, job.size = file.handle, file.start + file.header_size, size
    job.starts = start + <Py_ssize_t>HEADER_SIZE
    job.lengths = job.starts + recipe.table_size // 2
    if request.crop.is_given and not move_crop(job, &request.crop, recipe):
        return NULL
    if recipe.size > CHECK_FIRST and is_cut(job, recipe.table_size):
        return NULL
    if may_run_on(job, recipe.table_size, size) if job.rle else has_surplus(job, size):
        return NULL
    return recipe


cdef bint may_run_on(Job* job, Py_ssize_t table_size, int64_t size) noexcept nogil:
    """Whether the last row may have been cut, and take its last samples from another header.

    A cut before the row's last packet shows as damage, and the table says where that packet is.
    """
    cdef Py_ssize_t last = table_size // 8 - 1, i
    cdef int64_t end = 0
    for i in range(last, -1, -1):
        end = max(end, start_of(job, i) + likely_size(job, i))
        if end >= size:  # as in most files, at the first try
            return False
    cdef uint8_t tail[LAST_PACKET]
    for i in range(fetch(job, tail, LAST_PACKET, max(end + 2 - LAST_PACKET, 2)) - 1):
        if tail[i] + tail[i + 1] == 0x01 + 0xDA and (tail[i] == 0x01 or tail[i] == 0xDA):
            return True
    return False


cdef bint has_surplus(Job* job, int64_t size) noexcept nogil:
    """Whether more than our own padding follows verbatim rows, which may show them to be wrong."""
    cdef int64_t end = HEADER_SIZE + <int64_t>job.stored_channels * job.height * job.span
    cdef uint32_t padding = 0
    if size <= end:
        return False
    if size - end != 4 - job.stored_channels:
        return True
    fetch(job, <uint8_t*>&padding, size - end, end)
    return padding != 0


cdef bint is_cut(const Job* job, Py_ssize_t table_size) noexcept nogil:
    """Whether rows start past the end. A few bytes must not make us fill gigabytes with black."""
    if job.rle:
        return last_of(Span(<uint8_t*>job.starts, table_size), job.big_endian) >= job.size
    return HEADER_SIZE + <int64_t>job.stored_channels * job.height * job.span > job.size


cdef bint run_job(
    Request* request, const Recipe* recipe, WorkerMemory* memory, Job* job
) noexcept nogil:
    """Whether the image came out whole."""
    cdef bint sums = job.origin == DESCRIPTOR and request.file.crc != NO_CRC and not (
        request.in_part and request.file.size > TINY  # A crop does not read enough to check it.
    )
    job.most_sums = LEAST_SUMS + min(job.size // BYTES_PER_SUM, MOST_SIDE) if sums else 0
    if request.out == NULL:
        request.pixels = borrow(recipe.size)
    cdef Workspace space
    cdef Py_ssize_t scratch_size = lay_out_workspace(&space, job, NULL)
    cdef uint8_t* scratch = room_for(&memory.scratch, scratch_size, rounds_up=False)
    if request.pixels == NULL or scratch == NULL:
        return False
    lay_out_workspace(&space, job, scratch)
    job.sums = space.sums
    cdef const ArrayView* out = &recipe.result if request.out == NULL else request.out
    job.out = pixels_of(out, request.pixels, recipe.is_planar)
    follow_file_order(job)
    expand_job(job, &space)
    return is_sound(job) and (not sums or crc_of_file(job, space.window.memory) == request.file.crc)


cdef void end_request(
    Request* request, const Recipe* expanded, WorkerMemory* memory
) noexcept nogil:
    """Closes the file of an image that is done. Any other keeps what Python can go on with."""
    request.recipe = expanded
    if expanded != NULL:
        let_go(&request.file)
        return
    if request.out == NULL:
        give_back(&request.pixels)
    if request.file.path != NULL and request.file.contents.start != NULL:
        request.file.memory, memory.contents = memory.contents, NULL


cdef int by_start(const void* one, const void* other) noexcept nogil:
    cdef int64_t first = (<const Sum*>one).start, second = (<const Sum*>other).start
    return (first > second) - (first < second)


cdef int64_t crc_of_file(Job* job, uint8_t* buffer) noexcept nogil:
    """Joins the CRCs that were taken while the rows were in cache, and reads only the gaps."""
    cdef int64_t done = 0, gap_end
    cdef uint32_t crc = 0
    cdef Py_ssize_t i, count
    qsort(job.sums, job.sum_count, sizeof(Sum), by_start)
    for i in range(job.sum_count + 1):
        gap_end = job.sums[i].start if i < job.sum_count else job.size
        while done < gap_end:
            count = fetch(job, buffer, min(gap_end - done, WINDOW_BYTES), done)
            if count == 0:
                return NO_CRC
            crc, done = crc_of(Span(buffer, count), crc), done + count
        if i < job.sum_count and done == gap_end:  # A piece that overlaps the last one is no use.
            crc, done = join_crcs(crc, job.sums[i].crc, job.sums[i].size), done + job.sums[i].size
    return crc


def read(source, bint in_part, Recipes recipes=None, out=None, rows=None, columns=None, /):
    cdef HeldRequest owner = HeldRequest.__new__(HeldRequest)
    cdef Request* request = &owner.request
    cdef Held held
    cdef ArrayView view
    cdef Recipe smaller
    owner.set_source(source, in_part, recipes)
    if rows is not None or columns is not None:
        owner.set_crop(rows, columns)
        request.crop.smaller = &smaller
    if out is not None:
        held = Held.__new__(Held)
        view = view_of(held, out, 0)
        request.out, request.pixels = &view, view.start

    cdef WorkerMemory memory = WorkerMemory(NULL, NULL)
    cdef const Recipe* recipe
    cdef Job job
    with nogil:
        recipe = prepare_job(request, &memory, &job)
        if recipe != NULL and not run_job(request, recipe, &memory, &job):
            recipe = NULL
        end_request(request, recipe, &memory)
        give_all_back(&memory)
    if recipe == NULL:
        return handed_over(&request.file)
    return owner.new_image() if out is None else out
