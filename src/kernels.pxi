# Every variant compiles these same sources against its own vector_*.h.
# sgi_fast/kernels/reference states what each public function does.

include "vector.pxi"
include "buffers.pxi"
include "interleave.pxi"
include "packets.pxi"
include "steps.pxi"
include "files.pxi"
include "jobs.pxi"
include "windows.pxi"
include "groups.pxi"
include "expand.pxi"
include "packing.pxi"
include "compress.pxi"
include "packer.pxi"
include "draft.pxi"
