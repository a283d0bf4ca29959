"""Pictures of a reconstruction. Matplotlib is imported only when one is drawn."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ._grid import Grid
from ._io.atomic import check_writable, replacing
from ._types import Array, PathLike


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
    unit: str | None,
    truth: Array | None = None,
) -> Figure:
    parts = {"Re q": q.real, "Im q (absorption)": q.imag} if np.iscomplexobj(q) else {"q": q}
    if truth is not None:
        parts = {"true q": truth, **parts}
    top = max(float(np.abs(part).max()) for part in parts.values()) or 1
    images = [(title, part, "RdBu_r", -top, top) for title, part in parts.items()]
    if std is not None:
        images.append(("standard deviation of q", std, "viridis", 0, float(std.max())))
    panels = len(images) + (len(history) > 0)
    figure = _figure(path, (4.2 * panels, 3.6))
    axes = figure.subplots(1, panels, squeeze=False)[0]
    length = unit or "unit of length"
    for ax, (title, image, colours, low, high) in zip(axes, images, strict=False):
        shown = ax.imshow(
            image.T, origin="lower", extent=grid.extent, cmap=colours, vmin=low, vmax=high
        )
        ax.set(title=title, xlabel=f"x ({length})", ylabel=f"y ({length})")
        ax.locator_params(nbins=5)
        figure.colorbar(shown, ax=ax, label="contrast (dimensionless)")
    if len(history):
        _draw_history(axes[-1], history)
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


def _draw_history(ax: Any, history: Any) -> None:
    iterations = np.arange(1, len(history) + 1)
    wavenumbers = np.unique(history.k)
    for k in wavenumbers:
        ax.plot(iterations[history.k == k], history.misfit[history.k == k], "o-", markersize=3)
    title = "misfit, coloured by wavenumber" if len(wavenumbers) > 1 else "misfit"
    ax.set(title=title, xlabel="iteration", ylabel="‖data − model‖ / ‖data‖")
    ax.set_yscale("log" if history.misfit.min() > 0 else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
