"""kalscat plot"""

import argparse
from pathlib import Path

from .._inverse.result import Result
from .._io.store import load


def plot(arguments: argparse.Namespace) -> None:
    from .._plot import draw

    content = load(arguments.file)
    if not hasattr(content, "q"):
        raise ValueError(f"{arguments.file} holds measurements; run kalscat invert on it first")
    output = Path(arguments.output or Path(arguments.file).with_suffix(".png"))
    if output.resolve() == Path(arguments.file).resolve():
        raise ValueError(f"the picture would overwrite {arguments.file}; name another with -o")
    if isinstance(content, Result):
        content.plot(output, unit=arguments.unit)
    else:
        draw(content.q, content.grid, content.std, (), output, arguments.unit)
    print(f"wrote {output}")
