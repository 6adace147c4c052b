"""Run an example or the tests, or build the site. This sets up `.venv` and compiles if needed.

python3 run.py examples/spam_filter.py
python3 run.py tests [arguments for pytest, such as -m "not slow"]
python3 run.py docs
"""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent
SITE = ROOT / "build/site"
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def extra_for(target: Path) -> str:
    """Name the extra that a target needs, if any."""
    target = target.resolve()
    parts = target.relative_to(ROOT).parts if target.is_relative_to(ROOT) else ()
    if "tests" in parts:
        return "test"
    if parts == ("docs",):
        return "docs"
    if "benchmarks" in parts:
        return "benchmarks"
    return "" if target.stem in ("spam_filter", "text") else "examples"


def build_inputs() -> list[Path]:
    """List the files whose change calls for a new installation."""
    kernels = (path for kind in ("pyx", "pxd") for path in ROOT.glob(f"skbayestree/**/*.{kind}"))
    return [ROOT / "pyproject.toml", ROOT / "setup.py", *sorted(kernels)]


def missing_tools() -> list[str]:
    """Say what this machine lacks, and how to get it."""
    python, missing = f"python3.{sys.version_info.minor}", []
    if not PYTHON.exists() and not (find_spec("venv") and find_spec("ensurepip")):
        missing.append(f"Python's venv module is missing: apt install {python}-venv")
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        missing.append(
            f"Python's headers are missing: apt install {python}-dev, or dnf install python3-devel"
        )
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if os.name != "nt" and not shutil.which(compiler):
        missing.append(
            f"The C compiler {compiler} is missing: apt install build-essential, dnf install gcc, "
            "or on macOS xcode-select --install"
        )
    return missing


def install(extra: str) -> None:
    """Compile the package in place, unless that was done for these sources and this extra."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in build_inputs())).hexdigest()
    stamp = ENVIRONMENT / f"built-{digest[:16]}"
    installed = stamp.read_text().split(",") if stamp.exists() else []
    is_compiled = bool(installed) and any(ROOT.glob("skbayestree/_cyutility.*"))
    if is_compiled and extra in installed:
        return
    if missing := missing_tools():
        sys.exit("\n".join(missing))
    if not any(ENVIRONMENT.glob("built-*")):
        print("Creating the environment .venv.", flush=True)
        if subprocess.call([sys.executable, "-m", "venv", ENVIRONMENT]):
            shutil.rmtree(ENVIRONMENT, ignore_errors=True)
            sys.exit("That failed. On Debian and Ubuntu: apt install python3-venv")
    wanted = f"the extra '{extra}'" if extra else "the dependencies"
    compiling = "" if is_compiled else ", and compiling the kernels (about a minute for all)"
    print(f"Installing {wanted}{compiling}.", flush=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
    if subprocess.call([*pip, "--editable", f".[{extra}]" if extra else "."], cwd=ROOT):
        sys.exit(
            "The installation failed; see pip's message above. It needs access to PyPI and a C "
            "compiler, which on Windows is in the Microsoft C++ Build Tools."
        )
    for old in ENVIRONMENT.glob("built-*"):
        old.unlink()
    stamp.write_text(",".join({*installed, extra, ""}))
    print("Installed. Later runs start at once.", flush=True)


def main() -> int:
    """Run the target that the command line names."""
    if len(sys.argv) < 2 or not (target := Path(sys.argv[1].partition("::")[0])).exists():
        sys.exit(__doc__)
    extra = extra_for(target)
    install(extra)
    if extra == "docs":
        options = ["--fail-on-warning", "--fresh-env", "--quiet", *sys.argv[2:]]
        status = subprocess.call([PYTHON, "-m", "sphinx", *options, target, SITE])
        if status == 0:
            print(f"The site is at {SITE / 'index.html'}")
        return status
    pytest = ["-m", "pytest", "--numprocesses=logical", "--dist=worksteal"]
    return subprocess.call([PYTHON, *(pytest if extra == "test" else []), *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
