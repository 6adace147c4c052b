"""Compile the Cython kernels. All other metadata is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("SKBAYESTREE_CHECKED") == "1"
# Fused multiply-adds would give a row different last key bits on different processors.
flags = [] if sys.platform == "win32" else ["-O3", "-ffp-contract=off", "-fno-math-errno"]
if checked:
    flags += ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]
build = "build/checked" if checked else "build/release"

setup(
    ext_modules=cythonize(
        [
            Extension(
                ".".join(source.with_suffix("").parts),
                [source.as_posix()],
                extra_compile_args=flags,
                extra_link_args=["-fsanitize=address"] if checked else [],
            )
            for source in sorted(Path("skbayestree").rglob("*.pyx"))
        ],
        build_dir=build,
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build": {"build_base": build}, "build_ext": {"parallel": os.cpu_count()}},
)
