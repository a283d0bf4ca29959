"""Copy the FFTW library out of the pyFFTW wheel, and print its path for CMake."""

import importlib.util
import sys
from pathlib import Path


def borrow(library: Path, folder: Path) -> Path:
    """Copy a library under a new name of the same length, in the file and outside it.

    Under its old name the loader would share one copy with pyFFTW, and with it a planner
    that neither side locks against the other, and pyFFTW's setting for threads.
    """
    stem, rest = library.name.split("-", 1)
    tag, suffix = rest.split(".", 1)
    name = f"{stem}-{'kalscat'.ljust(len(tag), '0')[: len(tag)]}.{suffix}"
    content = library.read_bytes().replace(library.name.encode(), name.encode())
    copy = folder / name
    if not copy.exists() or copy.read_bytes() != content:
        copy.write_bytes(content)
    return copy


def main(folder: Path) -> None:
    spec = importlib.util.find_spec("pyfftw")
    if spec is None or spec.origin is None:
        return
    # Releases differ in the case of this folder's name.
    site = Path(spec.origin).parents[1]
    if library := next(site.glob("[pP]y[fF][fF][tT][wW].libs/libfftw3-*.so*"), None):
        folder.mkdir(parents=True, exist_ok=True)
        print(borrow(library, folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
