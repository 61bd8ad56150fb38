"""Builds the package from its own files, the C client and the workers' helper, which live in sibling folders."""

from __future__ import annotations

import json
import os
import shutil
from pathlib import Path

from setuptools import Extension, setup

HERE = Path(__file__).resolve().parent
VENDOR = HERE / "vendor"


def find_siblings() -> Path | None:
    """Before 21.3, pip builds a copy of this folder somewhere else. The shell's folder still tells where it was."""
    shell = Path(os.environ.get("PWD", "/"))
    places = [HERE.parent, shell / "libs", shell, shell.parent]
    return next((each for each in places if (each / "fdr-client-c/src/client.c").exists()), None)


def copy_if_changed(source: Path, copy: Path) -> None:
    if not (copy.exists() and copy.read_bytes() == source.read_bytes()):
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, copy)


def copy_from_siblings() -> None:
    """An sdist has the copies already, and is told by its PKG-INFO."""
    siblings = None if (HERE / "PKG-INFO").exists() else find_siblings()
    if siblings is not None:
        client = siblings / "fdr-client-c"
        for source in [*client.glob("include/*/*.h"), *client.glob("src/*.[ch]")]:
            copy_if_changed(source, VENDOR / source.relative_to(client))
        for copy in VENDOR.rglob("*.[ch]"):
            if not (client / copy.relative_to(VENDOR)).exists():
                copy.unlink()
        copy_if_changed(siblings / "worker-supervisor/python/flight_companion.py", HERE / "flight_companion/_worker.py")
    if not VENDOR.exists():
        raise SystemExit(
            "This folder needs fdr-client-c and worker-supervisor beside it. "
            'Run "pip install ./libs/fdr-client-python" in the repository, or install an sdist or a wheel.'
        )


def files(*patterns: str) -> list[str]:
    return sorted(str(path.relative_to(HERE)) for pattern in patterns for path in HERE.glob(pattern))


copy_from_siblings()
manifest = json.loads((HERE / "package.json").read_text(encoding="utf-8"))
setup(
    name="flight-companion",
    version=manifest["version"],
    description=manifest["description"],
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="MIT",
    python_requires=">=3.8",
    packages=["flight_companion"],
    package_data={"flight_companion": ["py.typed", "*.pyi"]},
    zip_safe=False,
    ext_modules=[
        Extension(
            "flight_companion._native",
            sources=files("native/*.c", "vendor/src/*.c"),
            depends=files("native/*.h", "vendor/**/*.h"),
            include_dirs=["vendor/include", "vendor/src"],
            define_macros=[("Py_LIMITED_API", "0x03080000")],
            py_limited_api=True,
            extra_compile_args=["-std=c11", "-O2", "-g0", "-fno-plt"],
            # Another library in the process may have its own copy of the C client.
            extra_link_args=["-pthread", "-Wl,-Bsymbolic"],
        )
    ],
    # One wheel serves every Python from 3.8 on.
    options={"bdist_wheel": {"py_limited_api": "cp38"}},
)
