/* How much is worked on at a time. windows.pxi, strips.pxi and expand.pxi say what each one bounds. */
#ifndef FUZZING
enum { WINDOW_BYTES = 512 << 10, WINDOW_ROWS = 1020, BUFFER_ROWS = 256, MOST_GAP = 12 << 10 };
enum { STRIP_BYTES = 12 << 10, TURN_BYTES = 384 << 10 };
#else /* A fuzzer's inputs are small, and must still cross many windows and strips. */
enum { WINDOW_BYTES = 512, WINDOW_ROWS = 30, BUFFER_ROWS = 16, MOST_GAP = 48 };
enum { STRIP_BYTES = 1 << 10, TURN_BYTES = 200 };
#endif
