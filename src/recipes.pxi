# The plans that Python has made, by the header bytes that they depend on. Python only ever adds
# one, so workers look them up without a lock.

cdef enum:
    HEADER_SIZE = 512
    BUCKETS = 256
    RECIPE_BYTES = 1 << 10  # about what one takes, without a palette
    MOST_RECIPE_BYTES = 2 << 20

cdef struct Key:
    uint8_t sizes[12]  # MAGIC to ZSIZE
    uint8_t range[8]  # PIXMIN and PIXMAX, or zeros where the plan does not use them
    uint8_t colormap[4]

cdef struct Recipe:
    Key key
    Job job  # with no data yet, and no memory for its result
    Steps all_rows, all_columns  # in the order of the result, before any crop
    ArrayView result
    bint is_planar
    Py_ssize_t size, table_size  # in bytes
    PyObject* owner  # a HeldRecipe
    Recipe* next  # in its bucket

cdef struct RecipeTable:
    void* buckets[BUCKETS]
    bint uses_range


@cython.no_gc
cdef class HeldRecipe(HeldJob):
    cdef Recipe recipe
    cdef object shape, dtype


@cython.no_gc
@cython.final
cdef class Recipes:
    cdef RecipeTable table
    cdef list owners
    cdef Py_ssize_t size

    def __cinit__(self, bint uses_range):
        self.table.uses_range, self.owners = uses_range, []

    @property
    def is_full(self):
        return self.size > MOST_RECIPE_BYTES

    def learn(self, header, geometry, selection, tuple uncropped, image, bint is_planar):
        cdef Held held = Held.__new__(Held)
        cdef Span head = held.span(header, False)
        require(head.size == HEADER_SIZE, "a header")
        cdef ArrayView result = view_of(held, image, 0)
        cdef Py_ssize_t* sides = result.shape + <int>is_planar
        cdef const Recipe* known = recipe_for(&self.table, head.start)
        if self.is_full or covering(known, sides[0], sides[1]) != NULL:
            return
        cdef HeldRecipe owner = HeldRecipe.__new__(HeldRecipe)
        cdef Recipe* recipe = &owner.recipe
        recipe.result, recipe.is_planar = result, is_planar
        recipe.size = make_contiguous(&recipe.result)
        require(recipe.result.ndim == 3 or not is_planar, "three axes for planes")
        owner.job.out = pixels_of(&recipe.result, NULL, is_planar)
        recipe.table_size = owner.take_plan(geometry, field(geometry, 5), HEADER_SIZE, selection)
        recipe.all_rows = steps_of(uncropped[0], owner.job.height, owner.job.height)
        recipe.all_columns = steps_of(uncropped[1], owner.job.width, owner.job.width)
        recipe.job, recipe.key = owner.job, key_of(&self.table, head.start)
        recipe.owner, owner.shape = <PyObject*>owner, image.shape
        owner.dtype = np.dtype(image.dtype.char)  # without any metadata of a caller's array
        self.keep(owner)

    @cython.critical_section
    cdef int keep(self, HeldRecipe owner) except -1:
        cdef Recipe* recipe = &owner.recipe
        cdef void** bucket = &self.table.buckets[bucket_of(&recipe.key)]
        self.owners.append(owner)
        self.size += RECIPE_BYTES
        self.size += recipe.job.palette.known * recipe.job.out.channels * recipe.job.out.itemsize
        recipe.next = <Recipe*>bucket[0]
        publish(bucket, recipe)
        return 0


cdef inline Key key_of(const RecipeTable* table, Bytes header) noexcept nogil:
    cdef Key key
    memcpy(key.sizes, header, 12)
    memcpy(key.range, header + 12, 8)
    memcpy(key.colormap, header + 104, 4)
    if not table.uses_range:
        memset(key.range, 0, 8)
    return key


cdef inline int bucket_of(const Key* key) noexcept nogil:
    cdef uint64_t words[3]
    memcpy(words, key, sizeof(Key))
    # Fibonacci hashing: the product's highest byte depends on every bit of the sum.
    return (words[0] + 31 * words[1] + 961 * words[2]) * 0x9E3779B97F4A7C15ULL >> 56


cdef const Recipe* recipe_for(const RecipeTable* table, Bytes header) noexcept nogil:
    cdef Key key = key_of(table, header)
    cdef const Recipe* recipe = <const Recipe*>published(&table.buckets[bucket_of(&key)])
    while recipe != NULL and memcmp(&recipe.key, &key, sizeof(Key)) != 0:
        recipe = recipe.next
    return recipe


cdef const Recipe* covering(
    const Recipe* first, Py_ssize_t height, Py_ssize_t width
) noexcept nogil:
    """A recipe for the same header whose crop is at least this large.

    Python has found that crop to be within the limits, so a smaller one is too.
    """
    cdef const Recipe* recipe = first
    while recipe != NULL and not (
        recipe.job.out.height >= height and recipe.job.out.width >= width
        and memcmp(&recipe.key, &first.key, sizeof(Key)) == 0
    ):
        recipe = recipe.next
    return recipe
