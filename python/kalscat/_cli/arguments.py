"""The command line's grammar and help."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

from .. import __version__
from .._experiment import KINDS
from .._experiment.equations import EQUATIONS
from .._plan.settings import MODELS

_UNIT_HELP = "of the picture's axes, such as mm; only a label if the data's unit is not known"
_ARRAYS = {
    "field": "a camera's images, as view,row,column or view,column",
    "magnitude": "their amplitudes, if the field holds phases",
    "angles": "of the views, in radians",
    "tilts": "of the light, as cosines",
    "wavelength": "in vacuum",
    "pixel": "the distance between pixels",
    "medium-index": "round the sample (default: 1)",
    "distance": "to the plane in focus (default: 0)",
    "aperture": "the numerical one",
    "axis": "where the turning axis lies along the columns, or 'fit' (default: 0)",
    "traces": "time traces, as source,receiver,sample",
    "dt": "the seconds between their samples",
    "start": "the time of the first (default: 0)",
    "values": "complex values, as frequency,source,receiver or frequency,pair",
    "pairs": "the sender and the receiver of each pair",
    "frequencies": "in hertz: those of the values, or those to take from traces",
    "sources": "their positions in metres",
    "receivers": "their positions in metres (default: the sources')",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # Takes -1e-3 and -1+2j as values.

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"kalscat: error: {message} (see {self.prog} --help)\n")


def _complex(text: str) -> complex:
    try:
        return complex(text.replace("i", "j").replace(" ", ""))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no number like 2 or 2-0.5j") from None


def _amplitude(text: str) -> complex | str:
    try:
        return text if text in ("fit", "pattern") else _complex(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither fit nor like 2-0.5j nor pattern"
        ) from None


def _number_or_file(text: str) -> float | str:
    try:
        return text if text.lower().endswith(".npy") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor a .npy file") from None


def _noise(text: str) -> tuple[float, bool]:
    """The number, and whether it is a percentage."""
    try:
        level = float(text.strip().removesuffix("%"))
    except ValueError:
        level = math.nan
    if not 0 < level < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a positive number nor like 5%")
    return level, text.strip().endswith("%")


def _add_centre(add: Callable[..., Any]) -> None:
    add("--center", type=float, nargs=2, default=(0, 0), metavar=("X", "Y"), help="(default: 0 0)")
    add("--center-z", type=float, metavar="Z", help="for data in three dimensions (default: 0)")


def _add_noise(add: Callable[..., Any]) -> None:
    add(
        "--noise",
        type=_noise,
        metavar="N",
        help="of one value, in the file's unit; or like 5%% of the rms",
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--wave-speed",
        type=float,
        metavar="C",
        help="in the background, for a CSV with frequencies",
    )
    command.add_argument(
        "--positions", metavar="F", help="a Touchstone file's antennas, as a table"
    )
    command.add_argument(
        "--kind",
        choices=(*KINDS, "field"),
        help="of the values (default: scattered; total for a Touchstone file)",
    )
    command.add_argument(
        "--equation",
        choices=list(EQUATIONS),
        help="for a file that does not say (default: helmholtz, or acoustic with --density)",
    )
    command.add_argument(
        "--polarization",
        type=_complex,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="of all a Touchstone file's antennas, which makes them dipoles",
    )
    command.add_argument(
        "--first-port",
        type=int,
        choices=(0, 1),
        help="the number of the first antenna in pairs (default: as their numbers show)",
    )
    command.add_argument("--pick", type=int, metavar="N", help="use N evenly spread wavenumbers")
    add = command.add_argument_group("the bath, for a result in its units").add_argument
    add("--permittivity", type=float, metavar="E", help="relative")
    add("--conductivity", type=float, metavar="S", help="in S/m (default: 0)")
    add("--sound-speed", type=float, metavar="C", help="in m/s")
    add("--attenuation", type=float, metavar="A", help="in dB/(cm MHz^power) (default: 0)")
    add("--power", type=float, metavar="P", help="(default: 1)")
    add("--density", type=float, metavar="R", help="in kg/m^3, which makes it a third map")
    _add_arrays(command)


def _add_arrays(command: argparse.ArgumentParser) -> None:
    about = (
        "For NumPy, MATLAB, HDF5 and TIFF files. Each A is a number, the name of an array in FILE, "
        "another file, or OTHER:NAME. By default it is the array that has the flag's name."
    )
    add = command.add_argument_group("arrays", about).add_argument
    for name, meaning in _ARRAYS.items():
        add(f"--{name}", metavar="A", help=meaning)
    add("--axes", metavar="LIST", help="the order of the data's axes, such as row,column,view")
    add("--degrees", action="store_const", const=True, help="the angles are in degrees")
    add("--turn", type=float, metavar="DEGREES", help="that evenly spaced views cover, like 360")


def _add_problem(command: argparse.ArgumentParser) -> None:
    _add_reading(command)
    add = command.add_argument_group("grid").add_argument
    add(
        "--width",
        type=float,
        required=True,
        metavar="W",
        help="of the square or cube, in the data's unit",
    )
    add(
        "--cells",
        type=int,
        metavar="N",
        help="along a side (default: 8 per shortest wavelength, or one per pixel)",
    )
    add("--depth", type=float, metavar="D", help="along y, a camera's axis (default: the width)")
    add("--height", type=float, metavar="H", help="along z (default: the width)")
    _add_centre(add)
    by_cell = "A, B and STD are numbers, or .npy files with one for each cell."
    add = command.add_argument_group("what is known about the medium", by_cell).add_argument
    add("--real", action="store_true", help="the medium does not absorb, or only as its bath does")
    add(
        "--min",
        type=_number_or_file,
        metavar="A",
        help="lower bound of Re q, or of the bath's first map",
    )
    add("--max", type=_number_or_file, metavar="B", help="upper bound of the same")
    add(
        "--density-bounds",
        type=_number_or_file,
        nargs=2,
        metavar=("A", "B"),
        help="in kg/m^3; the same twice holds the density fixed",
    )
    add("--q0", metavar="Q", help="to start from: a contrast in .npy, or the bath's maps in .npz")
    add("--prior", type=_number_or_file, nargs=2, metavar=("STD", "LENGTH"), help="a Gaussian one")
    add = command.add_argument_group("calibration").add_argument
    _add_noise(add)
    add("--conjugate", action="store_true", help="the data are in exp(+i omega t)")
    add("--empty", metavar="F", help="the scene without the object; FILE then holds total fields")
    add(
        "--amplitude",
        type=_amplitude,
        default=1,
        metavar="A",
        help="of the sources, such as 2-0.5j; 'fit' finds it from --empty, 'pattern' with beams",
    )
    add("--wavenumber", choices=["fit"], help="find it from --empty")
    add(
        "--reference",
        nargs=2,
        metavar=("F", "Q"),
        help="a known object's recording, and its medium as for --q0",
    )


def _add_covariance(add: Callable[..., Any]) -> None:
    add("--covariance", choices=("auto", "dense"), default="auto", help="(default: auto)")


def _add_invert(command: argparse.ArgumentParser) -> None:
    kinds = "Institut Fresnel text, CSV, Touchstone, NumPy, MATLAB, HDF5 or TIFF"
    command.add_argument("file", metavar="FILE", help=f"measurements: {kinds}")
    command.add_argument(
        "more", nargs="*", metavar="FILE", help="more of the same object, such as TE beside TM"
    )
    _add_problem(command)
    add = command.add_argument_group("method").add_argument
    add("--method", choices=("ekf", "kfl", "flm"), default="flm", help="(default: flm)")
    add("--model", choices=MODELS, default="auto", help="for a sinogram (default: auto)")
    add("--tv", action="store_true", help="favour sharp edges by total variation (flm only)")
    add("--no-adaptive", action="store_true", help="do not learn a prior in the last stage")
    add("--uncertainty", action="store_true", help="compute error bars")
    add("--max-iter", type=int, metavar="N", help="most iterations per wavenumber (default: 40)")
    _add_covariance(add)
    add = command.add_argument_group("running").add_argument
    add("--checkpoint", metavar="F", help="save the run there as it goes, and continue from it")
    add("--scheduler", metavar="ADDRESS", help="solve on the workers of this Dask scheduler")
    add("--threads", type=int, metavar="N", help="(default: all cores)")
    add("--strict", action="store_true", help="exit with status 3 if the image should not be used")
    add("-o", "--output", metavar="RESULT.h5", help="write the result")
    add("--tiff", metavar="RESULT.tif", help="write the image as an ImageJ stack; -o does so too")
    add("--plot", metavar="RESULT.png", help="write a picture")
    add("--unit", metavar="U", help=_UNIT_HELP)


def _add_watch(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", metavar="FOLDER", help="where each frame arrives as one file")
    _add_problem(command)
    group = command.add_argument_group("filter")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--drift",
        type=_number_or_file,
        nargs=2,
        metavar=("STD", "LENGTH"),
        help="(default: learnt)",
    )
    add("--still", action="store_true", help="expect no drift")
    _add_covariance(group.add_argument)
    add = command.add_argument_group("running").add_argument
    add("--pattern", metavar="GLOB", help="of the frames' names (default: Touchstone and tables)")
    add("--settle", type=float, default=1, metavar="S", help="seconds that a file must rest first")
    add("--once", action="store_true", help="take the files that are there, and stop")
    add("--threads", type=int, metavar="N", help="(default: all cores)")
    add("-o", "--output", metavar="FILTER.h5", help="(default: filter.h5 in the folder)")
    add("--plot", metavar="FILTER.png", help="write a picture after each frame")
    add("--unit", metavar="U", help=_UNIT_HELP)


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="kalscat", description="Recover an object from the waves that it scatters.")
    top.add_argument("--version", action="version", version=f"kalscat {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")

    demo = command("demo", "simulate data, invert them, print the error and write a picture")
    demo.add_argument(
        "-o", "--output", "--plot", default="kalscat-demo.png", help="(default: %(default)s)"
    )
    _add_invert(command("invert", "reconstruct the contrast q from measurements"))
    _add_watch(command("watch", "follow a medium from frame to frame, as files arrive"))
    info = command("info", "say what is in a file, and what it can resolve")
    info.add_argument("file", metavar="FILE", help="measurements, a result or a filter")
    _add_reading(info)
    add = info.add_argument
    add("--empty", metavar="A", help="the scene without the object, for images or traces")
    add(
        "--width",
        type=float,
        metavar="W",
        help="of the grid to check (default: what the antennas sample)",
    )
    _add_centre(add)
    _add_noise(add)
    plot = command("plot", "draw a saved result or filter")
    plot.add_argument("file", metavar="RESULT.h5")
    plot.add_argument("-o", "--output", metavar="RESULT.png", help="(default: beside the file)")
    plot.add_argument("--unit", metavar="U", help=_UNIT_HELP)
    return top
