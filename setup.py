"""Compile the Cython kernels. All other metadata is in pyproject.toml."""

import hashlib
import os
import re
import sys
import sysconfig
from pathlib import Path

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("SKBAYESTREE_CHECKED") == "1"
BUILD = Path("build/checked" if CHECKED else "build/release")
# Cython's memoryviews and other helpers are compiled once, into this module.
SHARED = "skbayestree._cyutility"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "binding": False,
    "auto_pickle": False,
}
# Fused multiply-adds would give a row different last key bits on different processors.
# Pairing the fields of small structs into vectors stalls the processor at every call.
UNIX_FLAGS = ["-O2", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-tree-slp-vectorize"]
FLAGS = [] if sys.platform == "win32" else UNIX_FLAGS
if CHECKED:
    FLAGS += ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]
LINK_FLAGS = ["-fsanitize=address"] if CHECKED else []


def files_read_by(source: Path) -> set[Path]:
    """Follow a kernel's relative cimports."""
    found, waiting = set(), [source, source.with_suffix(".pxd")]
    while waiting:
        path = waiting.pop()
        if path.exists() and path not in found:
            found.add(path)
            for dots, name in re.findall(r"^from (\.+)([\w.]+) cimport", path.read_text(), re.M):
                waiting.append(path.parents[len(dots) - 1] / f"{name.replace('.', '/')}.pxd")
    return found


def digest_of(extension: Extension) -> str:
    """Hash all that decides a binary. Dates of files would not survive a checkout."""
    tools = [os.environ.get(name) for name in ("CC", "CFLAGS", "LDFLAGS")]
    settings = Cython.__version__, sys.version, DIRECTIVES, FLAGS, LINK_FLAGS, tools
    digest = hashlib.sha256(repr(settings).encode())
    for source in extension.sources:
        for path in sorted(files_read_by(Path(source))):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class BuildChanged(build_ext):
    """Compiles only the kernels whose sources changed, and keeps the binaries in `build/`."""

    def build_extensions(self) -> None:
        """Translate the stale kernels, and then compile them side by side."""
        self.kept, self.translated = {}, {}
        for extension in self.extensions:
            name = f"{extension.name}-{digest_of(extension)[:16]}"
            self.kept[extension.name] = BUILD / "kernels" / sysconfig.get_platform() / name
        if stale := [e for e in self.extensions if not self.kept[e.name].exists()]:
            translated = cythonize(
                stale,
                build_dir=str(BUILD),
                compiler_directives=DIRECTIVES,
                shared_utility_qualified_name=SHARED,
                force=True,
            )
            self.translated = {extension.name: extension.sources for extension in translated}
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        """Compile one kernel, or copy the binary that is kept."""
        kept, target = self.kept[extension.name], Path(self.get_ext_fullpath(extension.name))
        for folder in kept.parent, target.parent:
            folder.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        if extension.name not in self.translated:
            target.write_bytes(kept.read_bytes())
            return
        sources, extension.sources = extension.sources, self.translated[extension.name]
        super().build_extension(extension)
        extension.sources = sources
        for outdated in kept.parent.glob(f"{extension.name}-*"):
            outdated.unlink()
        # A build that is interrupted must not leave half a binary under the final name.
        partial = kept.with_name(f"{kept.name}-partial")
        partial.write_bytes(target.read_bytes())
        partial.replace(kept)


kernels = {
    ".".join(source.with_suffix("").parts): [source.as_posix()]
    for source in sorted(Path("skbayestree").rglob("*.pyx"))
}
setup(
    ext_modules=[
        Extension(name, sources, extra_compile_args=FLAGS, extra_link_args=LINK_FLAGS)
        for name, sources in ({SHARED: []} | kernels).items()
    ],
    cmdclass={"build_ext": BuildChanged},
    options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": os.cpu_count()}},
)
