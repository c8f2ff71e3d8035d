# Every variant compiles these same sources against its own vector_*.h.
# sgi_fast/kernels/twin.py states what each public function does.

include "vector.pxi"
include "buffers.pxi"
include "interleave.pxi"
include "packets.pxi"
include "expand.pxi"
include "packing.pxi"
include "compress.pxi"
include "placement.pxi"
