"""Builds the Cython kernels: one extension module for each instruction set."""

import os
import platform
import sys
import sysconfig
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

TARGET = sysconfig.get_platform()
if TARGET.endswith("universal2"):  # the vector variants compile for one processor each
    TARGET = os.environ.setdefault("ARCHFLAGS", f"-arch {platform.machine()}")
MSVC = TARGET.startswith("win")
ABI3 = not sysconfig.get_config_var("Py_GIL_DISABLED")  # free threading has no stable ABI
# An install may fall back on the pure-Python kernels. A wheel for others may not.
REQUIRED = "1" in (os.environ.get("CIBUILDWHEEL"), os.environ.get("SGI_FAST_REQUIRE_EXTENSION"))

# Only what is marked inline: merged into their callers, the hot loops run out of registers.
OPTIMISE = [
    "-O3",
    "-fno-inline-functions",
    "-fno-inline-small-functions",
    "-fno-inline-functions-called-once",
]
VARIANTS = {"portable": []}
if TARGET.endswith(("x86_64", "amd64")) and sys.maxsize > 2**32:
    VARIANTS["avx2"] = ["/arch:AVX2"] if MSVC else ["-mavx2", "-mbmi", "-mbmi2"]
if TARGET.endswith(("aarch64", "arm64")):
    VARIANTS["neon"] = []

extensions = cythonize(
    [
        Extension(
            f"sgi_fast.kernels._{variant}",
            [f"src/_{variant}.pyx"],
            include_dirs=["src"],
            depends=glob("src/*.h"),
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if ABI3 else [],
            extra_compile_args=flags if MSVC else [*OPTIMISE, *flags],
            py_limited_api=ABI3,
        )
        for variant, flags in VARIANTS.items()
    ],
    build_dir="build/cython",
    compiler_directives={"language_level": 3, "cdivision": True, "freethreading_compatible": True},
)
for extension in extensions:
    extension.optional = not REQUIRED  # set here because cythonize drops it

setup(ext_modules=extensions, options={"bdist_wheel": {"py_limited_api": "cp311"}} if ABI3 else {})
