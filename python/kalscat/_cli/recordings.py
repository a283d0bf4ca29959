"""Measurements from the arrays of a file: images, time traces, or values by frequency."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._calibration.sinogram import from_sinogram
from .._calibration.traces import antennas_for, from_traces
from .._experiment import Measurement, PointReceivers, PointSources, Setup
from .._experiment.backgrounds import Background, usual_equation
from .._io.array_files import UNNAMED
from .._io.lazy_arrays import whole
from .._io.positions import ports_from
from .._io.touchstone_pairs import from_zero
from .._support import Array, checks
from .named_arrays import MAIN_ARRAYS, OPTICS, OTHER_ARRAYS, NamedArrays, flag, listed

_ANTENNAS = "sources", "receivers", "positions", "polarization", "equation", "frequencies"
# Beside --axes, --empty and --kind, by the main array.
_FLAGS = {
    "field": (*OPTICS, "magnitude", "degrees", "turn"),
    "traces": (*_ANTENNAS, "dt", "start"),
    "values": (*_ANTENNAS, "pairs"),
}
ARRAY_FLAGS = (*MAIN_ARRAYS, *OPTICS, *OTHER_ARRAYS, "axes", "degrees", "turn")


class Recording(NamedTuple):
    data: list[Measurement]
    name: str
    empty: list[Measurement] | None = None  # unless it has been taken off


def read_recording(named: NamedArrays, bath: Background | None) -> Recording:
    main = _main_array(named)
    others = {name for names in _FLAGS.values() for name in names} - {*_FLAGS[main]}
    if stray := sorted(name for name in others if named.given(name) is not None):
        raise ValueError(f"{flag(stray[0])} does not go with {flag(main)}")
    # A key such as "nm" or "lD" would hold what is otherwise taken at its default.
    known = {main, *_FLAGS[main], "empty", *(("noise", "kind") if main == "field" else ()), UNNAMED}
    known -= {"positions", "polarization", "equation", "degrees", "turn"}
    known |= {named.given(name) for name in (*_FLAGS[main], "empty")}
    unknown = [key for key in named.arrays if key not in known and "/" not in key]
    if unknown and not named.given(main):
        raise ValueError(
            f"{named.path} has the unknown key(s) {', '.join(unknown)}: say what each is with a "
            f"flag, or give {flag(main)} {main} to pass them over"
        )
    return _READERS[main](named, bath)


def _main_array(named: NamedArrays) -> str:
    found = [name for name in MAIN_ARRAYS if named.given(name)]
    found = found or [name for name in MAIN_ARRAYS if name in named.arrays]
    if not found and UNNAMED in named.arrays:
        return "traces" if named.has("dt") else "values" if named.has("frequencies") else "field"
    if len(found) != 1:
        raise ValueError(
            f"{named.path} lacks field, traces or values, or has several: name its data with one "
            f"of --field, --traces and --values; it has: {listed(named.arrays)}"
        )
    return found[0]


def _sinogram(named: NamedArrays, bath: Background | None) -> Recording:
    turned = named.given("turn") is not None
    still = named.has("tilts") and not named.has("angles")
    named.require(["angles"] * (not (turned or still)) + ["wavelength", "pixel"], "a sinogram")
    fit = named.given("axis") == "fit"
    options: dict[str, Any] = {"angles": 0, "axis": "fit" if fit else 0, "kind": "field"}
    options |= named.options(tuple(name for name in OPTICS if not (fit and name == "axis")))
    options |= {n: whole(n, named.arrays[n])[()] for n in ("noise", "kind") if n in named.arrays}
    kind = named.given("kind") or str(np.squeeze(options["kind"]))
    options["kind"] = "field" if kind == "scattered" else kind
    if "noise" in options and named.has("empty"):
        raise ValueError(
            "noise is of images over the empty one, so with --empty give it as --noise"
        )
    images = _images(named, options["kind"])
    if turned:
        if named.given("angles"):
            raise ValueError("--turn and --angles both set the angles: give only one")
        options["angles"] = np.radians(named.given("turn")) * np.arange(len(images)) / len(images)
    elif named.given("degrees"):
        options["angles"] = np.radians(options["angles"])
    if np.shape(options.get("tilts", ())) == (2, len(images)) != (2, 2):
        options["tilts"] = np.transpose(options["tilts"])
    return Recording([_naming(named.path, from_sinogram, images, **options)], "sinogram")


def _images(named: NamedArrays, kind: str) -> Array:
    """Over those of the empty scene, which may be one for all views."""
    layouts = "view,column", "view,row,column"
    images = checks.numeric("field", whole("field", named.ordered("field", *layouts)))
    are_phases = kind == "field" and not np.iscomplexobj(images)
    if named.has("empty"):
        empty, axes = named.array("empty"), named.given("axes") or ""
        if empty.ndim == images.ndim:
            empty = whole("empty", named.ordered("empty", *layouts))
        elif 0 <= axes.find("column") < axes.find("row"):
            empty = empty.T
        if empty.shape not in (images.shape, images.shape[1:]):
            raise ValueError(f"--empty has shape {empty.shape}, but the images have {images.shape}")
        with np.errstate(invalid="ignore"):
            lit = np.where(empty != 0, empty, np.nan)
            images = images - empty.astype(np.float64) if are_phases else images / lit
    if named.has("magnitude"):
        sizes = whole("magnitude", named.ordered("magnitude", *layouts))
        if not are_phases or sizes.shape != images.shape:
            raise ValueError("--magnitude goes with a field that holds phases, and has its shape")
        images = sizes * np.exp(1j * images.astype(np.float64))
    if named.given("conjugate") and kind == "field":
        return images.conj() if np.iscomplexobj(images) else -images.astype(np.float64)
    return images


def _traces(named: NamedArrays, bath: Background | None) -> Recording:
    named.require(["dt"], "time traces")
    if named.given("conjugate") or named.given("amplitude") not in (None, 1):
        raise ValueError("traces take no --conjugate or --amplitude: --empty calibrates them")
    layout, setup = "source,receiver,sample", _layout(named, bath)
    options = named.options(("dt", "start", "frequencies"))
    options |= {"empty": named.ordered("empty", layout)} if named.has("empty") else {}
    options |= {"sources": setup.sources, "receivers": setup.receivers, "equation": setup.equation}
    data = _naming(
        named.path, from_traces, named.ordered("traces", layout), background=bath, **options
    )
    if (kind := named.given("kind")) not in (None, data[0].kind, "unscaled" * named.has("empty")):
        raise ValueError(
            f"--kind {kind} does not go with these traces, which give {data[0].kind} fields"
            + " without --empty" * (not named.has("empty"))
        )
    return Recording(
        [Measurement(m.setup, m.values, m.noise, kind or m.kind) for m in data], "time traces"
    )


def _values(named: NamedArrays, bath: Background | None) -> Recording:
    named.require(["frequencies"], "values by frequency")
    layout, frequencies = _layout(named, bath), named.array("frequencies").ravel().tolist()
    assert bath is not None
    sides = layout.sources, layout.receivers, layout.equation
    setups = [Setup(bath.wavenumber(f), *sides, _unit="m") for f in frequencies]

    def measurements(name: str) -> list[Measurement]:
        matrices = _matrices(named, name, layout)
        if len(matrices) != len(setups):
            raise ValueError(
                f"{flag(name)} has {len(matrices)} frequencies, but --frequencies has "
                f"{len(setups)}: check --axes"
            )
        kind = named.given("kind") or "scattered"
        return [
            _naming(named.path, Measurement, *pair, kind=kind)
            for pair in zip(setups, matrices, strict=True)
        ]

    empty = measurements("empty") if named.has("empty") else None
    return Recording(measurements("values"), "values", empty)


def _matrices(named: NamedArrays, name: str, layout: Setup) -> Array:
    """[frequency, source, receiver]"""
    if not named.has("pairs"):
        found = whole(name, named.ordered(name, "frequency,source,receiver", "source,receiver"))
        return found.reshape(-1, *found.shape[-2:])
    values, pairs = whole(name, named.ordered(name, "frequency,pair")), _rows(named.array("pairs"))
    if (
        pairs.shape != (values.shape[1], 2)
        or np.any(pairs % 1)
        or len(np.unique(pairs, axis=0)) < len(pairs)
    ):
        raise ValueError(
            f"--pairs must hold a sender and a receiver for each of {values.shape[1]} different "
            f"pairs, but has shape {pairs.shape}: check it and --axes"
        )
    senders, receivers = (
        from_zero(pairs, max(layout.shape), named.given("first_port")).astype(int).T
    )
    if senders.max() >= layout.shape[0] or receivers.max() >= layout.shape[1]:
        raise ValueError("--pairs names more senders or receivers than have positions")
    matrices = np.full((len(values), *layout.shape), np.nan, np.complex128)
    matrices[:, senders, receivers] = values
    return matrices


def _layout(named: NamedArrays, bath: Background | None) -> Setup:
    """The receivers are the sources, unless they are given."""
    if bath is None:
        raise ValueError(f"{named.path} needs its bath: give --sound-speed or --permittivity")
    polarization, equation = named.given("polarization"), named.given("equation")
    if table := named.given("positions"):
        usual = usual_equation(bath)
        sent, polarization, equation = ports_from(table, polarization, equation, usual)
    else:
        named.require(["sources"], "its antennas")
        sent = _rows(named.array("sources"))
    heard = _rows(named.array("receivers")) if named.has("receivers") else sent
    sides = PointSources(sent, polarization), PointReceivers(heard, polarization)
    return antennas_for(*sides, bath, equation)


def _rows(array: Array) -> Array:
    """MATLAB's users often keep one point, or pair, in each column."""
    return array.T if array.ndim == 2 and len(array) <= 3 < array.shape[1] else np.atleast_2d(array)


def _naming(path: str, make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return make(*arguments, **options)
    except (ValueError, OSError) as error:
        raise ValueError(f"{path}: {error}") from None


_READERS = {"field": _sinogram, "traces": _traces, "values": _values}
