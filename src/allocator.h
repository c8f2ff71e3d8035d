/* numpy's allocator interface (NEP 49), whose layout has been fixed since numpy 1.22. Declaring it
 * here spares every build and cross-build numpy's headers. A test compares it with those. */
typedef struct {
    char name[127];
    uint8_t version;
    void *context;
    void *(*allocate)(void *context, size_t size);
    void *(*allocate_zeros)(void *context, size_t count, size_t item_size);
    void *(*reallocate)(void *context, void *memory, size_t size);
    void (*deallocate)(void *context, void *memory, size_t size);
} NumpyHandler;

enum { SET_HANDLER_INDEX = 304 }; /* of PyDataMem_SetHandler in numpy's table of functions */
