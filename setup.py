"""Compiles the hot path: every module of the package that has a `.pxd` file beside it."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}
# Python's own flags come first on the command line, so these win. $GTPD_CFLAGS comes last, for sanitizers and -march.
FLAGS = [
    "-O3",
    "-g0",
    "-fno-strict-aliasing",
    "-fno-tree-slp-vectorize",  # Packing two fields into a vector costs more than storing each.
    "-fno-semantic-interposition",
    "-Wno-sign-compare",
    *os.environ.get("GTPD_CFLAGS", "").split(),
]


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=["gtpd/shm", str(source.parent)],
        depends=[str(header) for header in Path("gtpd").rglob("*.h")],
        define_macros=[("_GNU_SOURCE", "1")],
        extra_compile_args=FLAGS,
        extra_link_args=FLAGS,
    )


class Compile(build_ext):
    """Runs Cython only when the modules are built, not for metadata or an sdist, and both steps on every core."""

    def run(self) -> None:
        # make keeps build/ up to date itself, whereas each editable install would start again in a temporary folder.
        if self.editable_mode and os.environ.get("GTPD_BUILT_BY_MAKE"):
            return
        self.parallel = len(os.sched_getaffinity(0))
        translated = cythonize(
            self.extensions, compiler_directives=DIRECTIVES, build_dir="build/c", nthreads=self.parallel, quiet=True
        )
        for module, in_c in zip(self.extensions, translated, strict=True):
            module.sources = in_c.sources
        super().run()


if __name__ == "__main__":
    sources = sorted(source for source in Path("gtpd").rglob("*.py") if source.with_suffix(".pxd").exists())
    setup(ext_modules=[extension(source) for source in sources], cmdclass={"build_ext": Compile})
