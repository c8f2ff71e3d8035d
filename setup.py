"""Builds the Cython kernels: one extension module for each instruction set."""

import os
import platform
import re
import subprocess
import sys
import sysconfig
from glob import glob
from pathlib import Path
from tempfile import TemporaryDirectory

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, PlatformError

# pip installs the right Cython itself, unless it is told to build without isolation.
if tuple(map(int, re.findall(r"\d+", Cython.__version__)[:3])) < (3, 3, 1):
    sys.exit(f"sgi-fast needs Cython 3.3.1 or later to build, and this is {Cython.__version__}.")

TARGET = sysconfig.get_platform()
if TARGET.endswith("universal2"):  # the vector variants compile for one processor each
    TARGET = os.environ.setdefault("ARCHFLAGS", f"-arch {platform.machine()}")
ABI3 = not sysconfig.get_config_var("Py_GIL_DISABLED")  # free threading has no stable ABI
# Without a compiler, an install falls back on the pure-Python kernels. A wheel that is built for
# other people must not do that.
REQUIRED = "1" in (os.environ.get("CIBUILDWHEEL"), os.environ.get("SGI_FAST_REQUIRE_EXTENSION"))

VARIANTS = {"portable": []}
if TARGET.endswith(("x86_64", "amd64")) and sys.maxsize > 2**32:
    GCC_AVX2 = ["-mavx2", "-mbmi", "-mbmi2", "-mpclmul"]
    VARIANTS["avx2"] = ["/arch:AVX2"] if os.name == "nt" else GCC_AVX2
if TARGET.endswith(("aarch64", "arm64")):
    VARIANTS["neon"] = []

TUNING = [
    "-O3",
    # Inline only the functions that ask for it. A hot loop that is merged into its caller runs
    # out of registers.
    "-fno-inline-functions",
    "-fno-inline-small-functions",
    "-fno-inline-functions-called-once",
    # Skylake and related processors cannot cache a jump that crosses a 32-byte boundary. The first
    # flag is GCC's spelling, and the second is Clang's.
    "-Wa,-mbranches-within-32B-boundaries",
    "-mbranches-within-32B-boundaries",
]
# Left to itself, GCC moves the packet loop's pointers into vector registers, at a cost of 15%.
# The portable variant cannot do without that pass: all its vectors come from it.
HAND_VECTORISED = ["-fno-tree-slp-vectorize"]
DIRECTIVES = {
    "language_level": 3,
    "cdivision": True,
    "freethreading_compatible": True,
    "binding": False,  # built-in functions are faster to call
}


class TunedBuild(build_ext):
    def build_extensions(self):
        if not REQUIRED and not self.has_compiler():
            self.warn(
                "there is no C compiler, so sgi-fast will run on its slow pure-Python kernels"
            )
            for extension in self.extensions:
                extension.optional = True
            return
        tuning, by_hand = self.accepted(TUNING), self.accepted(HAND_VECTORISED)
        for extension in self.extensions:
            # Cython runs only now, so that an install without a compiler does not wait for it.
            [in_c] = cythonize(extension, build_dir="build/cython", compiler_directives=DIRECTIVES)
            extension.sources = in_c.sources
            extension.extra_compile_args = [*tuning, *extension.extra_compile_args]
            if not extension.name.endswith("portable"):
                extension.extra_compile_args += by_hand
        self.parallel = True
        super().build_extensions()

    def has_compiler(self):
        """Tries a trivial file, so that other failures, like missing headers, stop the build."""
        with TemporaryDirectory() as folder:
            (source := Path(folder, "probe.c")).write_text("int x;")
            try:
                self.compiler.compile([str(source)], output_dir=folder)
            except (CCompilerError, PlatformError):  # setuptools versions differ for a missing MSVC
                return False
        return True

    def accepted(self, flags):
        return [] if self.compiler.compiler_type == "msvc" else list(filter(self.takes, flags))

    def takes(self, flag):
        with TemporaryDirectory() as folder:
            command = [*self.compiler.compiler_so, "-Werror", flag, "-c", "-xc", "-"]
            try:
                probe = subprocess.run(command, input=b"int x;", cwd=folder, capture_output=True)
            except OSError:
                return False
        return probe.returncode == 0


extensions = [
    Extension(
        f"sgi_fast.kernels._{variant}",
        [f"src/_{variant}.pyx"],
        include_dirs=["src"],
        depends=glob("src/*.h"),
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if ABI3 else [],
        extra_compile_args=flags,
        py_limited_api=ABI3,
    )
    for variant, flags in VARIANTS.items()
]
setup(
    ext_modules=extensions,
    cmdclass={"build_ext": TunedBuild},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if ABI3 else {},
)
