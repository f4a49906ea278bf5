"""Compile the Cython kernels. Everything else is declared in pyproject.toml."""

import os
import sys
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# No fused multiply-add: it rounds differently, so a seed would give other trees on ARM.
GCC_FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]

# For `make sanitize`.
IS_CHECKED = bool(os.environ.get("SKLEARN_SUBGROUPS_SANITIZE"))
CHECK_FLAGS = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"] * IS_CHECKED

kernels = Extension(
    "*",
    ["sklearn_subgroups/**/*.pyx"],
    include_dirs=["."],
    depends=glob("sklearn_subgroups/**/*.h", recursive=True),
    extra_compile_args=["/O2"] if sys.platform == "win32" else GCC_FLAGS + CHECK_FLAGS,
    extra_link_args=CHECK_FLAGS,
)

setup(
    ext_modules=cythonize(
        kernels,
        build_dir="build",
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # it needs fork
        compiler_directives={
            "language_level": 3,
            "boundscheck": IS_CHECKED,
            "wraparound": False,
            "initializedcheck": IS_CHECKED,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
