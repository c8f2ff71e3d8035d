/* The packet primitives of vector.pxi, for the variants whose registers hold 16 bytes or fewer. */

/* With narrow vectors, storing a whole packet's room costs more than the branch that it saves. */
PRIMITIVE void spread_repeat(uint8_t *out, const uint8_t *samples, size_t code, int size) {
    if (!rarely((code & 127) > 16)) spread_short(out, samples, 0, 16 * size, code, size);
    else if (code & 128) copy_vectors(out, samples, 128 * size);
    else fill_vectors(out, samples, 128 * size, size);
}

#define spread_literal spread_repeat
#define spread_vector(out, samples, at, code, size) spread_short(out, samples, at, 32, code, size)
#define prepare_folding() ((void)0)
#define fold_for_crc(folded, data, size, remainder) ((size_t)0)
#define same_bytes(a, b, count) (memcmp(a, b, count) == 0)

PRIMITIVE void spread_pair(uint8_t *out, const uint8_t *packets, size_t first, int size) {
    fill_vectors(out, packets + size, 16 * size, size);
    fill_vectors(out + first * size, packets + 3 * size, 16 * size, size);
}
