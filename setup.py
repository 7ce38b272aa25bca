"""Compile the kernels. Everything else about the build is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("skrobust/_kernels")
DIRECTIVES = {"boundscheck": False, "wraparound": False, "cdivision": True}


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "unix":
            for extension in self.extensions:
                # These let loops with comparisons and square roots be vectorised. Unlike
                # -ffast-math, which the bounds cannot allow, they change no result.
                extension.extra_compile_args = [
                    "-O3",
                    "-g0",
                    "-fno-math-errno",
                    "-fno-trapping-math",
                ]
        super().build_extensions()

    def run(self) -> None:
        self.parallel = self.parallel or os.cpu_count()
        super().run()
        # Python started in the checkout imports the source tree, so it needs the kernels too.
        self.copy_extensions_to_source()


kernels = Extension("*", [str(KERNELS / "*" / "*.pyx")], include_dirs=[str(KERNELS / "common")])
setup(
    ext_modules=cythonize([kernels], build_dir="build", compiler_directives=DIRECTIVES),
    cmdclass={"build_ext": BuildKernels},
)
