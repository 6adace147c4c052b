"""Run an example or the tests, after setting up `.venv` and compiling the package if needed.

python3 run.py examples/spam_filter.py
python3 run.py tests [arguments for pytest]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def extra_for(target: Path) -> str:
    """Name the extra that a target needs, if any."""
    if "tests" in target.parts:
        return "test"
    if "benchmarks" in target.parts:
        return "benchmarks"
    return "" if target.stem in ("spam_filter", "text") else "examples"


def install(extra: str) -> None:
    """Compile the package in place, unless that was done for these sources and this extra."""
    sources = [ROOT / "pyproject.toml", ROOT / "setup.py", *ROOT.glob("skbayestree/**/*.p[yx][xd]")]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()
    stamp = ENVIRONMENT / f"built-{digest[:16]}"
    installed = stamp.read_text().split(",") if stamp.exists() else []
    if extra in installed and any(ROOT.glob("skbayestree/_tree/trie.*.[sp][oy]*")):
        return
    print("Installing into .venv and compiling, which takes a few minutes.", flush=True)
    if not installed:
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".[{extra}]" if extra else "."], cwd=ROOT):
        sys.exit("The installation failed. It needs a C compiler, Python's headers and PyPI.")
    for old in ENVIRONMENT.glob("built-*"):
        old.unlink()
    stamp.write_text(",".join({*installed, extra, ""}))


def main() -> int:
    """Run the target that the command line names."""
    if len(sys.argv) < 2 or not Path(sys.argv[1].partition("::")[0]).exists():
        sys.exit(__doc__)
    extra = extra_for(Path(os.path.relpath(sys.argv[1], ROOT)))
    install(extra)
    return subprocess.call([PYTHON, *(["-m", "pytest"] if extra == "test" else []), *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
