"""Compile the kernels. Everything else about the build is in pyproject.toml."""

import os
import re
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import OptionError

KERNELS = Path("skrobust/_kernels")
DIRECTIVES = {"boundscheck": False, "wraparound": False, "cdivision": True}
# Cython's code for memoryviews is compiled once, into this module, and not into every kernel.
SHARED = "skrobust._kernels.common.memoryviews"
# One wheel serves Python 3.11 and all later ones, except those without the GIL.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")

# MSVC knows `restrict` only as C11.
MSVC_FLAGS = ["/std:c11"]
GCC_FLAGS = [
    "-O3",
    "-g0",
    # These let loops with comparisons and square roots be vectorised. Unlike -ffast-math, which
    # the bounds cannot allow, they change no result.
    "-fno-math-errno",
    "-fno-trapping-math",
    # A call outside the stable ABI would otherwise compile, and cut its pointer to an int.
    "-Werror=implicit-function-declaration",
]
# These let the compiler reorder sums, drop infinities or flush tiny numbers to zero, and the
# margins that the bounds take for rounding would not cover that. common/vector.h catches those
# that reach the compiler in another way.
UNSAFE_FLAGS = re.compile(
    r"-Ofast|-ffast-math|-funsafe-math-optimizations|-fassociative-math|-freciprocal-math"
    r"|-ffinite-math-only|-fno-honor-(nans|infinities)|-fapprox-func|-mdaz-ftz"
    r"|-ffp-model=(fast|aggressive)|[-/]fp:fast"
)


def extension(name: str, source: Path) -> Extension:
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[str(KERNELS / "common")],
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
        py_limited_api=STABLE_ABI,
    )


class BuildKernels(build_ext):
    def run(self) -> None:
        self.refuse_unsafe_flags()
        self.translate()
        self.parallel = self.parallel or os.cpu_count()
        super().run()
        # Python started in the checkout imports the source tree, so it needs the kernels too.
        self.copy_extensions_to_source()

    def refuse_unsafe_flags(self) -> None:
        for name in ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "CL", "_CL_"):
            flags = os.environ.get(name, sysconfig.get_config_var(name) or "")
            if unsafe := UNSAFE_FLAGS.search(flags):
                raise OptionError(
                    f"{name} holds {unsafe[0]}, under which skrobust's bounds could be wrong. "
                    f"Set {name} without it."
                )

    def translate(self) -> None:
        """Turn Cython into C. That is done only now, so that an sdist need not wait for it."""
        translated = cythonize(
            self.extensions,
            build_dir="build",
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED,
        )
        by_name = {module.name: module for module in translated}
        # Cython does not see the headers that other headers include.
        common = [str(header) for header in KERNELS.glob("common/*.h")]
        for module in self.extensions:
            module.sources = by_name[module.name].sources
            module.depends = by_name[module.name].depends + common

    def build_extensions(self) -> None:
        is_msvc = self.compiler.compiler_type == "msvc"
        for module in self.extensions:
            module.extra_compile_args = MSVC_FLAGS if is_msvc else GCC_FLAGS
            # Python would prefer a kernel that an earlier build left under its version's name.
            stale = module.name.replace(".", "/") + sysconfig.get_config_var("EXT_SUFFIX")
            for root in (".", self.build_lib):
                Path(root, stale).unlink(missing_ok=True)
        super().build_extensions()


kernels = [
    extension(".".join(path.with_suffix("").parts), path)
    for path in sorted(KERNELS.glob("*/*.pyx"))
]
setup(
    ext_modules=[extension(SHARED, Path(SHARED.replace(".", "/") + ".c")), *kernels],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
