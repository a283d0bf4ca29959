"""kalscat plot"""

import argparse
from pathlib import Path

from .._live.filter import ExtendedKalmanFilter
from .._results.result import Result
from .files import open_saved


def plot(arguments: argparse.Namespace) -> None:
    from .._results.plot import draw, images_of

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
        images = images_of(content, content._settings.constraints.material)
        draw(images, content.grid, (), output, arguments.unit, "m" if content.maps else None)
    print(f"wrote {output}")
