"""Pictures of a reconstruction. Matplotlib is imported only when one is drawn."""

import itertools
import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
from matplotlib import colormaps, rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._experiment import Grid
from .._experiment.backgrounds import Background
from .._experiment.materials import OneContrast, TwoMaps
from .._io.atomic import check_writable, replacing
from .._support import Array, PathLike, axis_scale

_MOST_LEGEND_ENTRIES = 10  # More would be taller than the panel.
_LETTERS_A_PANEL = 58


class Notice(NamedTuple):
    """What a picture must say about its result, since it is often passed on alone."""

    usable: bool
    findings: dict[str, str]
    message: str

    def lines(self, width: int) -> list[str]:
        notes = [f"{code}: {sentence}" for code, sentence in self.findings.items()]
        if not self.usable:
            notes = ["DO NOT TRUST THIS IMAGE", *(notes or [self.message])]
        return [line for note in notes for line in textwrap.wrap(note, width)]


def picture_format(path: PathLike) -> str:
    """The format that a path asks for, if a picture can be written there."""
    check_writable(path)
    suffix = Path(path).suffix.removeprefix(".").lower() or "png"
    # Matplotlib lists pgf too, but only finds out after the run whether there is a TeX for it.
    if suffix not in FigureCanvasAgg.get_supported_filetypes() or (
        suffix == "pgf" and not shutil.which(rcParams["pgf.texsystem"])
    ):
        raise ValueError(f"cannot draw {path}: end its name in .png, .pdf or .svg")
    return suffix


class Image(NamedTuple):
    title: str
    values: Array
    colours: Colormap
    low: float
    high: float
    label: str = "contrast (dimensionless)"


def contrast_images(q: Array, std: Array | None, truth: Array | None = None) -> list[Image]:
    parts = {"Re q": q.real, "Im q (absorption)": q.imag} if np.iscomplexobj(q) else {"q": q}
    if truth is not None:
        parts = {"true q": truth, **parts}
    images = [Image(title, a, *_colour_bar(a, parts.values())) for title, a in parts.items()]
    if std is not None and np.isfinite(std).all():
        images.append(Image("standard deviation of q", std, colormaps["viridis"], 0, std.max()))
    return images


def map_images(
    maps: dict[str, Array], deviations: dict[str, Array], background: Background
) -> list[Image]:
    """The bath is white, as zero is in a contrast."""
    images = []
    for (name, unit), bath in zip(
        background._units().items(), background._all().values(), strict=True
    ):
        colours, low, high = _colour_bar(maps[name] - bath, [maps[name] - bath])
        title = name.replace("_", " ")
        images.append(Image(title, maps[name], colours, bath + low, bath + high, unit))
        if name in deviations and 0 < (top := deviations[name].max()) < np.inf:
            title = "its standard deviation"
            images.append(Image(title, deviations[name], colormaps["viridis"], 0, top, unit))
    return images


def images_of(estimate: Any, material: OneContrast) -> list[Image]:
    """Of a result or a filter."""
    if isinstance(material, TwoMaps):
        return map_images(estimate.maps, estimate.maps_std, material.background)
    return contrast_images(estimate.q, estimate.std)


def draw(
    images: list[Image],
    grid: Grid,
    history: Any,
    path: PathLike | None,
    unit: str | None = None,
    data_unit: str | None = None,
    notice: Notice | None = None,
) -> Figure:
    scale, unit = axis_scale(data_unit, unit), unit or data_unit
    cuts = _cuts(images[0], grid)
    # A volume's image takes a row of three cuts, and four planes take two rows.
    columns = 3 if len(cuts) > 1 else 2 if len(images) == 4 else len(images)
    rows, across = len(images) * len(cuts) // columns, columns + (len(history) > 0)
    lines = notice.lines(_LETTERS_A_PANEL * across) if notice else []
    figure = _figure(path, (4.2 * across, 3.6 * rows + 0.17 * len(lines)))
    if notice and lines:
        colour = "#8a5a00" if notice.usable else "#b00000"
        figure.suptitle("\n".join(lines), color=colour, fontsize=9, x=0.01, ha="left")
    places = figure.add_gridspec(rows, across)
    axes = [figure.add_subplot(places[divmod(n, columns)]) for n in range(rows * columns)]
    last = figure.add_subplot(places[0, -1]) if len(history) else None
    for ax, (image, cut) in zip(axes, itertools.product(images, cuts), strict=True):
        shown = _draw_cut(ax, image, grid, cut, scale, unit or "unit of length")
        if cut is cuts[-1]:
            figure.colorbar(shown, ax=ax, label=image.label)
    if last is not None:
        _draw_history(last, history, scale, unit)
    if path is not None:
        suffix = picture_format(path)
        with replacing(path) as partial:
            figure.savefig(partial, format=suffix, dpi=110)
    return figure


def _cuts(image: Image, grid: Grid) -> list[dict[int, int]]:
    """For each plane, the index along the axis across it. They meet where the medium is densest."""
    if len(grid.shape) == 2:
        return [{}]
    power = (image.values - np.median(image.values)) ** 2
    spot = scipy.ndimage.uniform_filter(power, max(grid.shape) // 4 | 1, mode="constant")
    top = spot >= 0.9 * spot.max()
    nearest = scipy.ndimage.label(top)[0]
    middle = np.argwhere(nearest == nearest.flat[spot.argmax()]).mean(axis=0).round().astype(int)
    return [{axis: middle[axis]} for axis in (2, 1, 0)]


def _draw_cut(
    ax: Any, image: Image, grid: Grid, cut: dict[int, int], scale: float, length: str
) -> Any:
    axes = range(len(grid.shape))
    across, up = (axis for axis in axes if axis not in cut)
    edges = scale * np.reshape(grid.extent, (-1, 2))
    where = "".join(f" at {'xyz'[a]} = {scale * grid._centres(a)[i]:.3g}" for a, i in cut.items())
    labels = {"xlabel": f"{'xyz'[across]} ({length})", "ylabel": f"{'xyz'[up]} ({length})"}
    ax.set(title=image.title + where, **labels)
    ax.locator_params(nbins=5)
    return ax.imshow(
        image.values[tuple(cut.get(axis, slice(None)) for axis in axes)].T,
        origin="lower",
        extent=(*edges[across], *edges[up]),
        cmap=image.colours,
        vmin=image.low,
        vmax=image.high,
    )


def _figure(path: PathLike | None, size: tuple[float, float]) -> Figure:
    if path is not None:
        return Figure(figsize=size, layout="constrained")
    import matplotlib.pyplot

    return matplotlib.pyplot.figure(figsize=size, layout="constrained")


def _colour_bar(part: Array, parts: Iterable[Array]) -> tuple[Colormap, float, float]:
    """Colours and limits that span the part's own values, so that no stretch of the bar is idle.

    Zero is white and a value has one colour in all parts, so that ripples stay pale.
    """
    strongest = max(float(np.abs(other).max()) for other in parts) or 1.0
    low, high = min(float(part.min()), 0.0), max(float(part.max()), 0.0)
    if low == high:
        low, high = -strongest, strongest
    shades = colormaps["RdBu_r"](0.5 + np.linspace(low, high, 256) / (2 * strongest))
    return ListedColormap(shades), low, high


def _draw_history(ax: Any, history: Any, scale: float, unit: str | None) -> None:
    iterations = np.arange(1, len(history) + 1)
    wavenumbers = np.unique(history.k)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(wavenumbers)))
    for k, colour in zip(wavenumbers, colours, strict=True):
        stage = history.k == k
        style = {"color": colour, "markersize": 3, "label": f"{k / scale:.4g}"}
        ax.plot(iterations[stage], history.misfit[stage], "o-", **style)
    # The colours run in order, so a few entries explain those between them.
    listed = np.linspace(0, len(wavenumbers) - 1, min(len(wavenumbers), _MOST_LEGEND_ENTRIES))
    ax.legend(
        handles=[ax.lines[round(index)] for index in listed],
        title=f"k (rad/{unit})" if unit else "k",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
    )
    ax.set(title="misfit", xlabel="iteration", ylabel="‖data − model‖ / ‖data‖")
    ax.set_yscale("log" if history.misfit.min() > 0 else "linear")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
