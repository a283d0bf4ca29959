"""Pictures of a reconstruction. Matplotlib is imported only when one is drawn."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ._grid import Grid
from ._io.atomic import check_writable, replacing
from ._types import Array, PathLike
from ._units import axis_scale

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
    if suffix not in FigureCanvasAgg.get_supported_filetypes():
        raise ValueError(f"cannot draw {path}: end its name in .png, .pdf or .svg")
    return suffix


def draw(
    q: Array,
    grid: Grid,
    std: Array | None,
    history: Any,
    path: PathLike | None,
    unit: str | None = None,
    data_unit: str | None = None,
    truth: Array | None = None,
    notice: Notice | None = None,
) -> Figure:
    scale, unit = axis_scale(data_unit, unit), unit or data_unit
    parts = {"Re q": q.real, "Im q (absorption)": q.imag} if np.iscomplexobj(q) else {"q": q}
    if truth is not None:
        parts = {"true q": truth, **parts}
    images = [(title, part, *_colour_bar(part, parts.values())) for title, part in parts.items()]
    if std is not None and np.isfinite(std).all():
        images.append(("standard deviation of q", std, colormaps["viridis"], 0, float(std.max())))
    panels = len(images) + (len(history) > 0)
    lines = notice.lines(_LETTERS_A_PANEL * panels) if notice else []
    figure = _figure(path, (4.2 * panels, 3.6 + 0.17 * len(lines)))
    if notice and lines:
        colour = "#8a5a00" if notice.usable else "#b00000"
        figure.suptitle("\n".join(lines), color=colour, fontsize=9, x=0.01, ha="left")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    length = unit or "unit of length"
    left, right, bottom, top = (scale * edge for edge in grid.extent)
    extent = left, right, bottom, top
    for ax, (title, image, colours, low, high) in zip(axes, images, strict=False):
        shown = ax.imshow(image.T, origin="lower", extent=extent, cmap=colours, vmin=low, vmax=high)
        ax.set(title=title, xlabel=f"x ({length})", ylabel=f"y ({length})")
        ax.locator_params(nbins=5)
        figure.colorbar(shown, ax=ax, label="contrast (dimensionless)")
    if len(history):
        _draw_history(axes[-1], history, scale, unit)
    if path is not None:
        suffix = picture_format(path)
        with replacing(path) as partial:
            figure.savefig(partial, format=suffix, dpi=110)
    return figure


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
