"""kalscat plot"""

import argparse
from pathlib import Path

from .._live.filter import ExtendedKalmanFilter
from .._results.result import Result
from .._support import PathLike
from .files import open_saved


def plot(arguments: argparse.Namespace) -> None:
    content = open_saved(arguments.file)
    if not isinstance(content, Result | ExtendedKalmanFilter):
        raise ValueError(f"{arguments.file} holds measurements; run kalscat invert on it first")
    if not arguments.output and not Path(arguments.file).is_file():
        raise ValueError(f"{arguments.file} is a pipe, so name the picture with -o")
    output = Path(arguments.output or Path(arguments.file).with_suffix(".png"))
    if output.resolve() == Path(arguments.file).resolve():
        raise ValueError(f"the picture would overwrite {arguments.file}; name another with -o")
    if isinstance(content, Result):
        content.plot(output, unit=arguments.unit)
    else:
        draw_filter(content, output, arguments.unit)
    print(f"wrote {output}")


def draw_filter(live: ExtendedKalmanFilter, path: PathLike, unit: str | None) -> None:
    from .._results.plot import draw, images_of

    images = images_of(live, live._settings.constraints.material)
    draw(images, live.grid, (), path, unit, "m" if live.maps else None)
