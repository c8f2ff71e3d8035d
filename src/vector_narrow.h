/* The packet primitives of vector.pxi, for the variants whose registers hold 16 bytes or fewer. */

/* With narrow vectors, storing a whole packet's room costs more than the branch that it saves. */
PRIMITIVE void spread_repeat(uint8_t *out, const uint8_t *samples, size_t code, int size) {
    if (!rarely((code & 127) > 16)) spread_short(out, samples, code, size);
    else if (code & 128) copy_vectors(out, samples, 128 * size);
    else fill_vectors(out, samples, 128 * size, size);
}

#define spread_literal spread_repeat
#define fill_short(out, sample, size) fill_vectors(out, sample, 16 * (size), size)
