# The fast way through RLE packets. A step stores whole vectors, and the next packet overwrites the
# excess. That costs less than a branch on the count, which real pictures make hard to predict.
# A row that does not come out whole is expanded again by packets.pxi.

cdef enum:
    # Whatever its count, a step reads a code and up to 128 samples, and writes up to 128 samples
    # and a vector. So the input has this many samples to spare after the most that a row can use,
    # and a scratch row has as many after its end.
    MARGIN = MOST_COUNT + 1 + VECTOR
    # Stored bytes for each hundred expanded, above which rows are MIXED, and DENSE.
    MIXED_PERCENT = 25
    DENSE_PERCENT = 99
    TRIAL_PAUSE = 32  # calls of step_slots

# Each kind of step expands any row, so the choice only changes the time.
cdef enum Gait:
    SPARSE  # for long repeats
    MIXED  # for short packets: it stores one vector, and puts off the rest of a longer packet
    DENSE  # for long literals, and for pairs of short repeats

cdef struct Slot:  # a stored row, and the scratch row that it is expanded into
    Bytes first
    Py_ssize_t size  # as far as the table and the end of the file tell
    uint8_t* samples
    uint8_t* samples_end
    bint is_whole  # whether the steps filled it exactly, from bytes that are known to be its own
    Slot* next  # of the same channel, in a ring

cdef struct Lane:  # a row that is being stepped through, in registers
    Bytes in_next
    uint8_t* out_next
    Slot* slot  # NULL once the lane has run out of rows

cdef struct LongPacket:
    Bytes code
    uint8_t* out

cdef struct Ahead:  # the memory of the result that is written once these rows are expanded
    size_t next, end

cdef struct Backlog:
    Slot** next  # the rows that wait for a lane
    Slot** end
    LongPacket* long_next
    Ahead ahead
    Py_ssize_t pair_lead  # how many more steps took a pair than took one packet

cdef struct Stepper:  # what step_slots needs besides the rows
    LongPacket* long_packets  # room for one in each vector of scratch
    Ahead ahead
    int pause  # calls until DENSE steps are tried again

cdef size_t PACKET_SIZES[256]  # by code, in samples: a load is cheaper than working it out
PACKET_SIZES[:] = [1 + (code - LITERAL if code >= LITERAL else 1) for code in range(256)]
cdef uint8_t TERMINATORS[VECTOR]  # zeros, at which a step stops at once


cdef inline void fetch_lines(Ahead* ahead, size_t size) noexcept nogil:
    cdef size_t line
    for line in range(size // CACHE_LINE):
        prefetch(<void*>(ahead.next + line * CACHE_LINE))
    ahead.next = min(ahead.next + size, ahead.end)


cdef inline bint step_pair(sample_t* _kind, Lane* lane, int low_byte) noexcept nogil:
    """Expands two packets at once if both are short repeats, as along a gentle slope."""
    cdef size_t size = sizeof(sample_t)
    cdef size_t first = lane.in_next[low_byte], second = lane.in_next[low_byte + 2 * size]
    # A terminator wraps round, and a literal's code is larger still.
    if rarely(((first - 1) | (second - 1)) >= SHORT_COUNT):
        return False
    if rarely(lane.out_next + (first + second) * size >= lane.slot.samples_end):
        return False
    spread_pair(lane.out_next, lane.in_next, first, size)
    lane.in_next += 4 * size
    lane.out_next += (first + second) * size
    return True


cdef inline bint step(
    sample_t* kind, Lane* lane, Backlog* queue, int low_byte, Gait gait
) noexcept nogil:
    """Expands a packet or two of a row that is not full, and tells whether to go on."""
    if gait == DENSE and step_pair(kind, lane, low_byte):
        queue.pair_lead += 1
        return True
    cdef size_t size = sizeof(sample_t), code = lane.in_next[low_byte]
    if rarely(code & MOST_COUNT == 0):
        return False
    if gait == SPARSE:
        spread_repeat(lane.out_next, lane.in_next + size, code, size)
    elif gait == MIXED:
        spread_vector(lane.out_next, lane.in_next + size, 0, code, size)
        queue.long_next[0] = LongPacket(lane.in_next, lane.out_next)
        queue.long_next += (code & MOST_COUNT) * size > VECTOR  # or else the next overwrites it
    else:
        spread_literal(lane.out_next, lane.in_next + size, code, size)
        queue.pair_lead -= 1
    if gait != MIXED:  # the stores leave time to spare, in which the result's memory is fetched
        fetch_lines(&queue.ahead, (MOST_COUNT + 1) * size)
    lane.in_next += PACKET_SIZES[code] * size
    lane.out_next += (code & MOST_COUNT) * size
    return not rarely(lane.out_next >= lane.slot.samples_end)


cdef inline Lane lane_for(Slot* slot) noexcept nogil:
    return Lane(slot.first, slot.samples, slot)


cdef inline bint advance(
    sample_t* kind, Lane* lane, Backlog* queue, int low_byte, Gait gait
) noexcept nogil:
    """Takes one step, and the next row if this one has ended. False once no row is waiting."""
    if step(kind, lane, queue, low_byte if sample_t is uint16_t else 0, gait):
        return True
    cdef Slot* slot = lane.slot
    slot.is_whole = lane.out_next == slot.samples_end and lane.in_next <= slot.first + slot.size
    if queue.next == queue.end:
        lane.slot = NULL
        return False
    lane[0] = lane_for(queue.next[0])
    queue.next += 1
    return True


cdef inline Backlog step_rows(
    sample_t* kind, Slot** slots, int count, int low_byte, Gait gait, const Stepper* stepper
) noexcept nogil:
    """Takes each row to its end, or to a terminator.

    Finding a row's next packet waits for a load, so up to three rows take turns and fill that time.
    """
    cdef Backlog queue
    queue.next, queue.end = slots + min(count, 3), slots + count
    queue.long_next, queue.ahead, queue.pair_lead = stepper.long_packets, stepper.ahead, 0
    cdef Lane a = lane_for(slots[0])
    cdef Lane b = lane_for(slots[min(count - 1, 1)])
    cdef Lane c = lane_for(slots[min(count - 1, 2)])
    if count > 2:
        while (advance(kind, &a, &queue, low_byte, gait)
               and advance(kind, &b, &queue, low_byte, gait)
               and advance(kind, &c, &queue, low_byte, gait)):
            pass
    if a.slot == NULL:
        a = c
    elif b.slot == NULL:
        b = c
    if count > 1:
        while (advance(kind, &a, &queue, low_byte, gait)
               and advance(kind, &b, &queue, low_byte, gait)):
            pass
    if a.slot == NULL:
        a = b
    while advance(kind, &a, &queue, low_byte, gait):
        pass
    return queue


# Each gait gets a function of its own, so that its loop has all the registers.

cdef void step_sparse(
    sample_t* kind, Slot** slots, int count, int low_byte, const Stepper* stepper
) noexcept nogil:
    step_rows(kind, slots, count, low_byte, SPARSE, stepper)


cdef bint step_dense(
    sample_t* kind, Slot** slots, int count, int low_byte, const Stepper* stepper
) noexcept nogil:
    """Tells whether most steps took a pair."""
    return step_rows(kind, slots, count, low_byte, DENSE, stepper).pair_lead > 0


cdef void step_mixed(
    sample_t* kind, Slot** slots, int count, int low_byte, const Stepper* stepper
) noexcept nogil:
    cdef LongPacket* end = step_rows(kind, slots, count, low_byte, MIXED, stepper).long_next
    cdef Py_ssize_t size = sizeof(sample_t), code, last, i
    cdef LongPacket packet
    # Later packets are in place by now, so these vectors overlap and end with their own packet.
    for packet in stepper.long_packets[:end - stepper.long_packets]:
        code = packet.code[low_byte]
        last = max(0, (code & MOST_COUNT) * size - VECTOR)  # another thread may change the code
        for i in range(1, (MOST_COUNT + 1) * size // VECTOR):
            spread_vector(packet.out, packet.code + size, min(i * VECTOR, last), code, size)


cdef inline void step_slots(
    sample_t* kind, Stepper* stepper, Slot** slots, int count, Py_ssize_t stored, int low_byte
) noexcept nogil:
    """Chooses the gait from the `stored` bytes. Only a trial tells whether rows are pairs."""
    cdef Py_ssize_t size = count * (slots[0].samples_end - slots[0].samples)
    if 100 * stored > DENSE_PERCENT * size:
        step_dense(kind, slots, count, low_byte, stepper)
    elif 100 * stored <= MIXED_PERCENT * size:
        step_sparse(kind, slots, count, low_byte, stepper)
    elif stepper.pause:
        step_mixed(kind, slots, count, low_byte, stepper)
        stepper.pause -= 1
    elif not step_dense(kind, slots, count, low_byte, stepper):
        stepper.pause = TRIAL_PAUSE
