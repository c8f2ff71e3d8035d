# Unix compress, both ways. sgi_fast/kernels/reference/lzw.py describes the format.

cdef enum:
    CLEAR = 256
    FIRST_BITS = 9
    MOST_BITS = 16
    MOST_CODES = 1 << MOST_BITS  # no string is longer than this either
    CODES_IN_GROUP = 8
    TAIL = 4  # bytes of a string that one step copies
    MOST_OUTPUT = 1 << 18  # of one call, before its last string
    CHECK_GAP = 10000  # input bytes between two looks at the ratio
    HASH_BITS = 17  # so half the slots stay empty

cdef struct Entry:  # a string: whole tails in its prefix, and then 1 to TAIL bytes
    uint8_t tail[TAIL]
    uint16_t prefix, length

cdef struct Codes:  # where the next code lies
    int64_t bit
    int bits, in_group

cdef struct Dictionary:
    Entry* entries
    int most_bits, first_free, free
    int previous  # the last code, or -1 after a clear
    uint8_t first_byte  # of that code's string
    bint has_clear


cdef inline void start_group(Codes* codes, int bits) noexcept nogil:
    codes.bit += (CODES_IN_GROUP - codes.in_group) % CODES_IN_GROUP * codes.bits
    codes.bits, codes.in_group = bits, 0


cdef inline void pass_code(Codes* codes) noexcept nogil:
    codes.bit += codes.bits
    codes.in_group = (codes.in_group + 1) & (CODES_IN_GROUP - 1)


cdef inline int code_at(Span data, const Codes* codes) noexcept nogil:
    cdef Bytes at = data.start + (codes.bit >> 3)
    cdef uint32_t word = at[0] | at[1] << 8
    if not rarely(at + 2 == data.start + data.size):
        word |= at[2] << 16
    return word >> (codes.bit & 7) & ((1 << codes.bits) - 1)


cdef inline Py_ssize_t put_string(const Entry* entries, int code, uint8_t* out) noexcept nogil:
    """Writes backwards, and up to a tail past the end. Returns the length."""
    cdef Py_ssize_t length = entries[code].length, at = (length - 1) & -TAIL
    memcpy(out + at, entries[code].tail, TAIL)
    while at:
        code, at = entries[code].prefix, at - TAIL
        memcpy(out + at, entries[code].tail, TAIL)
    return length


cdef inline void add_string(Dictionary* known, uint8_t last) noexcept nogil:
    """The previous string and one more byte."""
    cdef Entry* entry = known.entries + known.free
    cdef int length = known.entries[known.previous].length
    entry[0] = known.entries[known.previous]
    entry.prefix = entry.prefix if length & (TAIL - 1) else known.previous
    entry.tail[length & (TAIL - 1)], entry.length = last, length + 1
    known.free += 1


cdef Py_ssize_t decode_codes(
    Dictionary* kept, Codes* place, Span data, Span out, bint* is_damaged
) noexcept nogil:
    cdef Dictionary known = kept[0]  # copies that no store can alias, so they stay in registers
    cdef Codes codes = place[0]
    cdef Py_ssize_t done = 0, length
    cdef int code
    while done < out.size and codes.bit + codes.bits <= <int64_t>8 * data.size:
        code = code_at(data, &codes)
        if rarely(code > known.free or (code == known.free and known.previous < 0)
                  or code >> known.most_bits):
            is_damaged[0] = True
            break
        pass_code(&codes)
        if rarely(code == CLEAR and known.has_clear):
            start_group(&codes, FIRST_BITS)
            known.free, known.previous = known.first_free, -1
            continue
        if rarely(code == known.free):
            add_string(&known, known.first_byte)
            length = put_string(known.entries, code, out.start + done)
        else:
            length = put_string(known.entries, code, out.start + done)
            if known.previous >= 0 and known.free >> known.most_bits == 0:
                add_string(&known, out.start[done])
        known.previous, known.first_byte = code, out.start[done]
        done += length
        if rarely(known.free >> codes.bits and codes.bits < max(known.most_bits, FIRST_BITS + 1)):
            start_group(&codes, codes.bits + 1)
    kept[0], place[0] = known, codes
    return done


cdef class LzwDecoder(Held):
    cdef Dictionary known
    cdef Codes codes
    cdef uint8_t* out
    cdef bytes data

    def __cinit__(self, int flags):
        cdef int byte
        self.known.most_bits, self.known.has_clear = flags & 0x1F, flags & 0x80
        if not FIRST_BITS <= self.known.most_bits <= MOST_BITS:
            raise ValueError(f"its codes have {self.known.most_bits} bits")
        self.known.first_free = self.known.free = CLEAR + 1 if self.known.has_clear else CLEAR
        self.known.previous, self.codes.bits, self.data = -1, FIRST_BITS, b""
        self.known.entries = <Entry*>self.scratch(MOST_CODES * sizeof(Entry))
        self.out = self.scratch(MOST_OUTPUT + MOST_CODES + TAIL)
        memset(self.known.entries, 0, CLEAR * sizeof(Entry))
        for byte in range(CLEAR):
            self.known.entries[byte].tail[0], self.known.entries[byte].length = byte, 1

    def decode(self, bytes more not None, Py_ssize_t enough):
        cdef Py_ssize_t used = min(self.codes.bit >> 3, len(self.data)), size
        if more:
            self.data = self.data[used:] + more
            self.codes.bit -= <int64_t>8 * used
        cdef bytes data = self.data
        cdef Span source = Span(<uint8_t*><Bytes>data, len(data))
        cdef Span out = Span(self.out, min(enough, MOST_OUTPUT))
        cdef bint is_damaged = False
        with nogil:
            size = decode_codes(&self.known, &self.codes, source, out, &is_damaged)
        if is_damaged and not size:
            raise ValueError("a code is not in its table")
        return self.out[:size]


cdef struct Encoder:
    uint32_t* keys  # a prefix's code and the next byte, plus one. 0 marks an empty slot
    uint16_t* values
    uint8_t* out
    Codes codes


cdef inline void put_lzw_code(Encoder* state, uint32_t code) noexcept nogil:
    """The output starts as zeros."""
    cdef uint8_t* at = state.out + (state.codes.bit >> 3)
    code <<= state.codes.bit & 7
    at[0], at[1], at[2] = at[0] | code & 255, code >> 8 & 255, code >> 16
    pass_code(&state.codes)


cdef int64_t encode_codes(Encoder state, Span data) noexcept nogil:
    """Returns the bits that it wrote."""
    cdef uint32_t code = data.start[0], free = CLEAR + 1, key, slot
    cdef int64_t next_check = CHECK_GAP, best_ratio = 0, ratio
    cdef Py_ssize_t at
    memset(state.keys, 0, sizeof(uint32_t) << HASH_BITS)
    for at in range(1, data.size):
        key = (code << 8 | data.start[at]) + 1
        slot = <uint32_t>(key * 0x9E3779B1U) >> (32 - HASH_BITS)  # 2**32 over the golden ratio
        while state.keys[slot] != key and state.keys[slot]:
            slot = (slot + 1) & ((1 << HASH_BITS) - 1)
        if state.keys[slot]:
            code = state.values[slot]
            continue
        put_lzw_code(&state, code)
        code = data.start[at]
        if free < MOST_CODES:
            if free >> state.codes.bits:
                start_group(&state.codes, state.codes.bits + 1)
            state.keys[slot], state.values[slot] = key, free
            free += 1
        elif at >= next_check:
            next_check, ratio = <int64_t>at + CHECK_GAP, (<int64_t>at << 11) // state.codes.bit
            if ratio < best_ratio:
                put_lzw_code(&state, CLEAR)
                start_group(&state.codes, FIRST_BITS)
                memset(state.keys, 0, sizeof(uint32_t) << HASH_BITS)
                free, ratio = CLEAR + 1, 0
            best_ratio = ratio
    put_lzw_code(&state, code)
    return state.codes.bit


def lzw_encode(data):
    cdef Held held = Held.__new__(Held)
    cdef Span source = held.span(data, False)
    if not source.size:
        return b""
    # A byte takes one code at most. The short codes after each clear pay for the skipped ones.
    cdef uint8_t* out = held.zeros(<int64_t>2 * source.size + CACHE_LINE)
    cdef Encoder state = Encoder(
        <uint32_t*>held.scratch(sizeof(uint32_t) << HASH_BITS),
        <uint16_t*>held.scratch(sizeof(uint16_t) << HASH_BITS),
        out, Codes(0, FIRST_BITS, 0),
    )
    cdef int64_t bits
    with nogil:
        bits = encode_codes(state, source)
    return out[:(bits + 7) // 8]
