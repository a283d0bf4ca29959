"""How the errors of a set-up's values hang together."""

from typing import NamedTuple

from .._experiment import Camera, Setup, Superposition

_UNEVEN_VIEWS = 5  # A sample moves a little as it turns, and unevenly.


class Instrument(NamedTuple):
    axes: tuple[str, ...]  # of the values, as the user gave them
    shape: tuple[int, ...]  # of one source's values
    source_slack: float = 1  # the factor by which one source's errors may exceed the others'
    # Whether a receiver can be to blame. A column of pixels may see an edge in every view.
    has_channels: bool = True
    # Whether each source has errors of the model of its own, as when a sample moves between views.
    drifts: bool = False
    # Whether noise is left over however well a medium fits, as images overlap in low frequencies.
    is_redundant: bool = False
    # Whether a value's error grows with its own signal, as by an antenna's gain. A pixel's gain
    # acts on the whole field, and errors of the model spread beyond the shadow that causes them.
    errs_with_signal: bool = True
    # Whether all sources show about as much of a medium. Of coded ones, a few may show nearly all.
    has_like_sources: bool = True
    # Detail below the wavelength makes a medium anisotropic, so a vector wave can fit a tensor.
    values_per_mode: int = 1


def instrument_of(setup: Setup) -> Instrument:
    camera = setup.receivers
    if not isinstance(camera, Camera):
        alike = not isinstance(setup.sources, Superposition)
        n = setup.sources._dimensions
        entries = n * (n + 1) // 2 if setup.equation in ("te", "maxwell") else 1
        return Instrument(
            ("source", "receiver"), setup.shape[1:], has_like_sources=alike, values_per_mode=entries
        )
    axes = ("source", "receiver") if camera.rows is None else ("view", "row", "column")
    return Instrument(
        axes,
        camera._shape,
        _UNEVEN_VIEWS,
        has_channels=False,
        drifts=True,
        is_redundant=True,
        errs_with_signal=False,
    )
