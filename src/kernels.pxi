# Every variant compiles these same sources against its own vector_*.h.
# sgi_fast/kernels/reference states what each public function does.

from .jobs import Fault, Strays

include "vector.pxi"
include "buffers.pxi"
include "interleave.pxi"
include "colors.pxi"
include "packets.pxi"
include "steps.pxi"
include "checksum.pxi"
include "files.pxi"
include "jobs.pxi"
include "windows.pxi"
include "strips.pxi"
include "expand.pxi"
include "walking.pxi"
include "runs.pxi"
include "quantising.pxi"
include "compress.pxi"
include "packer.pxi"
include "draft.pxi"
include "staging.pxi"
include "lzw.pxi"
