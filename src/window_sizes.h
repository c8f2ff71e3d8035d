/* How much of a file is brought into memory at a time. windows.pxi says what each one bounds. */
#ifndef FUZZING
enum { WINDOW_BYTES = 256 << 10, WINDOW_ROWS = 1020, BUFFER_ROWS = 256, MOST_GAP = 12 << 10 };
#else /* A fuzzer's inputs are small, and must still cross many windows. */
enum { WINDOW_BYTES = 512, WINDOW_ROWS = 30, BUFFER_ROWS = 16, MOST_GAP = 48 };
#endif
