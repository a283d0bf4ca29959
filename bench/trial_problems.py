"""Families of random problems, sound and faulty, for the trials."""

import zlib
from dataclasses import dataclass, field, replace

import numpy as np

import kalscat as ks
from cases import beams_of, complex_normal, incident_of, sphere_setup, with_noise
from references.series import LayeredDisk

WIDTH = 4.0


@dataclass
class Problem:
    """The box is WIDTH wide. `medium` is the truth less `q0`, a function of the place."""

    medium: object
    data: ks.Measurement | list
    noise: float
    options: dict = field(default_factory=dict)
    cells: int = 48
    axes: int = 2


def shapes(rng, smooth=False):
    """One to four ellipses, boxes and rings of height 0.4 to 1, within the radius 1.7."""
    parts = []
    for _ in range(rng.integers(1, 5)):
        a = rng.uniform(0.35, 0.9)
        centre = rng.uniform(0, 1.7 - 1.2 * a) * np.exp(2j * np.pi * rng.random())
        turn = np.exp(2j * np.pi * rng.random())
        parts.append(
            (rng.integers(3), centre, turn, a, a * rng.uniform(0.5, 1), rng.uniform(0.4, 1))
        )

    def medium(x, y):
        q = np.zeros(np.broadcast(x, y).shape)
        for kind, centre, turn, a, b, height in parts:
            z = (x + 1j * y - centre) * turn
            r = np.hypot(z.real / a, z.imag / b)
            if smooth:
                q += height * np.exp(-2.5 * r * r)
            else:
                box = np.maximum(abs(z.real / a), abs(z.imag / b)) < 0.8
                q[(r < 1, box, (r < 1) & (r > 0.5))[kind]] = height
        return q

    return medium


def with_phase(shape, k, phase):
    """The shape, scaled until the most that a ray along x or y gains is about `phase`."""
    grid = ks.Grid.square(WIDTH, 40)
    height = grid.sample(shape)
    scales = np.geomspace(1e-3, 20, 400)
    gains = [
        max((np.sqrt(1 + s * height) - 1).sum(axis).max() for axis in (0, 1)) * k * grid.spacing
        for s in scales
    ]
    scale = np.interp(phase, gains, scales)
    return lambda x, y: scale * shape(x, y)


def ring(count, radius=None, offset=0.0):
    angles = 2 * np.pi * (np.arange(count) + offset) / count
    return angles if radius is None else radius * np.c_[np.cos(angles), np.sin(angles)]


def make(rng, *, antennas=None, near=None, phase=None, smooth=False, factor=1, level=None,
         stated=None, shift=0, speed=1, setup=None):  # fmt: skip
    k = rng.uniform(4, 7)
    antennas = antennas or int(4 * k + rng.integers(2, 12))
    near = rng.random() < 0.5 if near is None else near
    radius = rng.uniform(3.5, 8)
    shape = with_phase(shapes(rng, smooth), k, np.pi * (phase or rng.uniform(0.1, 0.8)))
    if setup is not None:
        setup = setup(k)
    elif near:
        sources, receivers = ring(antennas, radius), ring(antennas, radius, 0.5)
        setup = ks.Setup(k, ks.PointSources(sources), ks.PointReceivers(receivers))
    else:
        setup = ks.Setup(k, ks.PlaneWaves(ring(antennas)), ks.FarField(ring(antennas)))
    fine = ks.Grid.square(1.6 * WIDTH, 170) if shift else ks.Grid.square(WIDTH, 110)
    if shift:  # until the shape's right end is that far beyond the box
        shift += WIDTH / 2 - fine.x[fine.sample(shape).any(axis=1)].max()

    def medium(x, y):
        return factor * shape(x - shift, y)

    clean = ks.simulate(fine.sample(medium), fine, replace(setup, k=k * speed), tol=1e-5)
    level = rng.uniform(0.01, 0.08) if level is None else level
    noise = level * np.sqrt(np.mean(abs(clean) ** 2))
    values = clean + noise / np.sqrt(2) * (rng.normal(size=(*clean.shape, 2)) @ [1, 1j])
    if stated is None:
        stated = rng.integers(2)
    options = {"real": True} if np.isrealobj(factor) and rng.random() < 0.5 else {}
    return Problem(medium, ks.Measurement(setup, values, stated * noise or None), noise, options)


def spoiled(problem, change):
    values = problem.data.values.copy()
    change(values)
    return replace(problem, data=ks.Measurement(problem.data.setup, values, problem.data.noise))


def outliers(rng):
    def change(values):
        hit = rng.random(values.shape) < rng.uniform(0.01, 0.05)
        values[hit] += 4 * values.std() * np.exp(2j * np.pi * rng.random(hit.sum()))

    return spoiled(make(rng), change)


def bad_antenna(rng):
    def change(values):
        j, kind = rng.integers(len(values) - 1), rng.integers(3)
        if kind == 2:
            values[:, [j, j + 1]] = values[:, [j + 1, j]]
        else:
            values[:, j] *= -kind
            values[j] *= -kind

    return spoiled(make(rng, near=True, antennas=rng.integers(20, 29)), change)


def one_sided(rng):
    angles = np.radians(np.linspace(-1, 1, 24) * rng.uniform(30, 60))
    return make(
        rng, setup=lambda k: ks.Setup(k, ks.PlaneWaves(angles), ks.FarField(angles + np.pi))
    )


def scaled(rng):
    factor = rng.choice([1e3, 3158j, 40])
    return spoiled(make(rng, stated=0), lambda values: np.multiply(values, factor, out=values))


def strong(rng, low, high):
    return replace(unbounded(rng, low, high), options={"real": True, "bounds": (0, None)})


def unbounded(rng, low, high, factor=1, level=0.02):
    problem = make(rng, phase=rng.uniform(low, high), factor=factor, level=level, antennas=36)
    return replace(problem, cells=64)


def with_gaps(rng):
    """No antenna hears its neighbours, and a tenth of the other pairs is lost."""

    def change(values):
        n, j = np.indices(values.shape)
        values[((n - j + 2) % len(values) < 5) | (rng.random(values.shape) < 0.1)] = np.nan

    return spoiled(make(rng, near=True), change)


def uneven_noise(rng):
    problem = make(rng, level=0)
    values = problem.data.values
    noise = 0.02 * values.std() * np.exp(rng.normal(size=values.shape[1]))
    noisy = values + noise / np.sqrt(2) * (rng.normal(size=(*values.shape, 2)) @ [1, 1j])
    return replace(problem, data=ks.Measurement(problem.data.setup, noisy, noise))


def wide_band(rng, conductivity=0.0):
    """Three wavenumbers, for an object that is too strong for the highest alone."""
    problem = make(rng, phase=rng.uniform(0.6, 1.5), level=0)
    fine, top, data = ks.Grid.square(WIDTH, 110), problem.data.setup, []
    q = fine.sample(problem.medium)
    for share in (0.35, 0.6, 1):
        setup = replace(top, k=share * top.k)
        clean = ks.simulate(q * (1 + 1j * conductivity / share**2), fine, setup, tol=1e-5)
        data.append(with_noise(setup, clean, 0.03, known=False, seed=rng.integers(1000)))
    return replace(problem, data=data, options={})


def giant_outliers(rng):
    def change(values):
        values.flat[rng.choice(values.size, 3)] *= 10 ** rng.uniform(2, 6, 3)

    return spoiled(make(rng), change)


def total_fields(rng):
    problem = make(rng, near=True)
    incident = incident_of(problem.data.setup)
    return spoiled(problem, lambda values: np.add(values, incident, out=values))


def millimetres(rng):
    problem = make(rng, near=True)
    setup = problem.data.setup
    sources, receivers = (1e3 * side.points for side in (setup.sources, setup.receivers))
    setup = ks.Setup(setup.k, ks.PointSources(sources), ks.PointReceivers(receivers))
    return replace(problem, data=ks.Measurement(setup, problem.data.values))


def pure_noise(rng):
    return make(rng, antennas=rng.integers(12, 30), level=30, phase=0.003)


def times(rng, factor):
    return spoiled(make(rng), lambda values: np.multiply(values, factor, out=values))


def recorded(rng, kind):
    """Total fields of unknown amplitudes, or intensities, with noise of 1 to 5 % of the echo."""
    problem = make(rng, near=True, phase=rng.uniform(0.1, 0.5), level=rng.uniform(0.01, 0.05))
    setup, noise = problem.data.setup, problem.data.noise
    total = problem.data.values + incident_of(setup)
    if kind == "total":
        amplitudes = np.exp(rng.normal(size=(len(total), 2)) @ [0.5, 3j])[:, None]
        values, noise = amplitudes * total, noise and noise * abs(amplitudes)
    else:
        values, noise = abs(total) ** 2, noise and noise * np.sqrt(2) * abs(total)
    data = ks.Measurement(setup, values, noise, kind)
    return replace(problem, data=data, options={"real": True, "bounds": (0, None)})


def instrument(rng, fault):
    """Total fields and an empty scene, of a faulty instrument, through `calibrate`."""
    speed = rng.uniform(0.985, 1.015) if fault == "speed" else 1
    problem = make(rng, near=True, speed=speed, level=0)
    setup, echo = problem.data.setup, problem.data.values
    count = len(echo)
    gains, beam = np.exp(rng.normal(size=(count, 2)) @ [0.3, 3j])[:, None], 1
    if fault == "gains":
        gains = gains * (1 + 0.2 * complex_normal(rng, count))
    if fault == "beams":
        beam = beams_of(setup, rng.uniform(40, 90))
    direct = beam * incident_of(replace(setup, k=speed * setup.k))

    def record(scattered):
        noise = 0.015 * echo.std() * complex_normal(rng, echo.shape)
        return ks.Measurement(setup, gains * (direct + scattered + noise))

    options = {"amplitude": "fit", "wavenumber": "fit" if fault == "speed" else None}
    if fault == "gains":
        known, grid = LayeredDisk([0.7], [0.3]), ks.Grid.square(1.6, 48)
        options = {"reference": (record(known.values(setup)), grid.sample(known), grid)}
    return replace(problem, data=ks.calibrate(record(echo), empty=record(0), **options))


def in_bath(rng, frequencies, sound=False):
    """Maps of their own in a bath that absorbs. The box is 4 m wide, so the bands are low."""
    if sound:
        top, speed = rng.uniform(1000, 1600), 1500
        bath = ks.Fluid(speed, rng.uniform(0, 15), 1)
    else:
        top, permittivity = rng.uniform(40e6, 70e6), rng.uniform(18, 25)
        bath = ks.Dielectric(permittivity, rng.uniform(0.005, 0.03))
    k, count = np.real(bath.wavenumber(top)), rng.integers(24, 37)
    shape = with_phase(shapes(rng), k, np.pi * rng.uniform(0.15, 0.7))
    loss, antennas = rng.uniform(0, 0.5), ring(count, rng.uniform(2.9, 3.5))

    def contrast(f):
        wave = bath.wavenumber(f)
        if sound:
            return lambda x, y: (
                (
                    np.real(wave) * (np.sqrt(1 + shape(x, y)) + 0.5j * loss * shape(x, y))
                    + 1j * np.imag(wave)
                )
                ** 2
                / wave**2
                - 1
            )
        return lambda x, y: (wave**2).real * (1 + 1j * loss * top / f) / wave**2 * shape(x, y)

    fine, data, relative = ks.Grid.square(WIDTH, 110), [], rng.random() < 0.5
    for f in top * np.array(frequencies):
        setup = ks.Setup(bath.wavenumber(f), ks.PointSources(antennas), ks.PointReceivers(antennas))
        clean = ks.simulate(fine.sample(contrast(f)), fine, setup, tol=1e-7)
        noise = 0.03 * abs(clean) if relative else 0.03 * np.median(abs(clean))
        noisy = clean + noise * complex_normal(rng, clean.shape)
        data.append(ks.Measurement(setup, noisy, noise if count % 2 else None))
    return Problem(contrast(top), data, 0, {"background": bath})


def deep_bath(rng):
    """As round a head: the pairs that see through it are up to 10,000 times weaker."""
    k, count = rng.uniform(4, 7) + 1j * rng.uniform(0.5, 1.6), rng.integers(24, 37)
    shape = with_phase(shapes(rng), k.real, np.pi * rng.uniform(0.15, 0.7))
    antennas, fine = ring(count, rng.uniform(2.9, 3.5)), ks.Grid.square(WIDTH, 110)
    setup = ks.Setup(k, ks.PointSources(antennas), ks.PointReceivers(antennas))
    clean = ks.simulate(fine.sample(shape), fine, setup, tol=1e-8)
    noise = 0.03 * abs(clean) if rng.random() < 0.5 else 0.03 * np.median(abs(clean))
    noisy = clean + noise * complex_normal(rng, clean.shape)
    return Problem(shape, ks.Measurement(setup, noisy, noise if count % 2 else None), 0)


def small_change(rng):
    """`q0` is a known disk, which has changed by a hundredth or so."""
    setup = ks.Setup(
        rng.uniform(4, 7), ks.PointSources(ring(32, 5)), ks.PointReceivers(ring(32, 5, 0.5))
    )
    known, fine, grid = (
        LayeredDisk([1.7], [0.1]),
        ks.Grid.square(WIDTH, 110),
        ks.Grid.square(WIDTH, 48),
    )
    shape, size = shapes(rng), rng.uniform(0.001, 0.005)
    gains = np.outer(*(1 + 0.2 * complex_normal(rng, (2, 32))))
    before, after = (
        gains * ks.simulate(fine.sample(known) + s * fine.sample(shape), fine, setup)
        for s in (0, size)
    )
    noise = 0.02 * (after - before).std()
    before, after = (
        ks.Measurement(setup, v + noise * complex_normal(rng, v.shape)) for v in (before, after)
    )
    data = ks.calibrate(after, reference=(before, grid.sample(known), grid))
    options = {"q0": grid.sample(known), "real": True}
    return Problem(lambda x, y: size * shape(x, y), data, noise, options)


def solids(rng, smooth):
    """One to three ellipsoids and boxes of height 0.4 to 1, within the radius 1.7."""
    parts = []
    for _ in range(rng.integers(1, 4)):
        sizes, turn = rng.uniform(0.6, 1.2) * rng.uniform(0.6, 1, 3), rng.normal(size=(3, 3))
        centre = rng.uniform(0, 1.7 - 1.2 * sizes.max()) * turn[0] / np.linalg.norm(turn[0])
        axes = np.linalg.qr(turn)[0] / sizes
        parts.append((rng.random() < 0.3, centre, axes, rng.uniform(0.4, 1)))

    def medium(*places):
        q = np.zeros(np.broadcast(*places).shape)
        for is_box, centre, axes, height in parts:
            along = np.tensordot(axes.T, places, 1)
            along -= (centre @ axes)[:, None, None, None]
            squares = np.einsum("a...,a...", along, along)
            if smooth:
                q += height * np.exp(-2.5 * squares)
            else:
                q[abs(along).max(axis=0) < 0.7 if is_box else squares < 1] = height
        return q

    return medium


def volume(rng, smooth=False, factor=1):
    k, shape, fine = rng.uniform(3.5, 6), solids(rng, smooth), ks.Grid.cube(WIDTH, 34)
    heights = fine.sample(shape)
    thickest = max(heights.sum(axis).max() for axis in range(3)) * fine.spacing
    scale = factor * 2 * np.pi * rng.uniform(0.1, 0.6) / (k * thickest)
    count, radius = int(4.5 * k**1.5), rng.uniform(4, 8) if rng.random() < 0.5 else None
    setup = sphere_setup(k, count, count + 7, radius)
    clean = ks.simulate(scale * heights, fine, setup, tol=1e-4)
    data = with_noise(setup, clean, rng.uniform(0.01, 0.08), seed=rng.integers(1000))
    stated = data if rng.random() < 0.5 else ks.Measurement(setup, data.values)
    options = {"real": True} if factor == 1 and rng.random() < 0.7 else {}
    return Problem(lambda *places: scale * shape(*places), stated, data.noise, options, 26, 3)


# name: (the problem, the finding that names its fault or None for a sound problem)
FAMILIES = {
    "sharp": (make, None),
    "smooth": (lambda rng: make(rng, smooth=True), None),
    "lossy": (lambda rng: make(rng, factor=np.exp(1j * rng.uniform(0.2, 1.2))), None),
    "negative": (lambda rng: make(rng, factor=-1, phase=rng.uniform(0.1, 0.4)), None),
    "noisy": (lambda rng: make(rng, level=rng.uniform(0.15, 0.3)), None),
    "noise-free": (lambda rng: make(rng, level=0), None),
    "sparse": (lambda rng: make(rng, antennas=rng.integers(16, 21), level=0.02), None),
    "gaps": (with_gaps, None),
    "uneven-noise": (uneven_noise, None),
    "wide-band": (wide_band, None),
    "no-empty-scene": (lambda rng: recorded(rng, "total"), None),
    "intensities": (lambda rng: recorded(rng, "intensity"), None),
    "beams": (lambda rng: instrument(rng, "beams"), None),
    "gains": (lambda rng: instrument(rng, "gains"), None),
    "fitted-speed": (lambda rng: instrument(rng, "speed"), None),
    "small-change": (small_change, None),
    "lossy-bath": (lambda rng: replace(in_bath(rng, [1]), options={}), None),
    "deep-bath": (deep_bath, None),
    "dielectric": (lambda rng: in_bath(rng, [0.4, 0.7, 1]), None),
    "fluid": (lambda rng: in_bath(rng, [0.4, 0.7, 1], sound=True), None),
    "volume": (volume, None),
    "smooth-volume": (lambda rng: volume(rng, smooth=True), None),
    "lossy-volume": (lambda rng: volume(rng, factor=np.exp(1j * rng.uniform(0.2, 1.2))), None),
    "outliers": (outliers, "outliers"),
    "bad-antenna": (bad_antenna, "antenna"),
    "noise-overstated": (lambda rng: make(rng, level=rng.uniform(0.1, 0.25), stated=3), "noise"),
    "too-few": (lambda rng: make(rng, antennas=rng.integers(5, 9)), "undetermined"),
    "one-sided": (one_sided, "undetermined"),
    "conjugated": (lambda rng: spoiled(make(rng), lambda v: np.conj(v, out=v)), "conjugated"),
    "beyond-edge": (lambda rng: make(rng, shift=rng.uniform(0.25, 0.6), near=False), "edge"),
    "wave-speed": (lambda rng: make(rng, near=True, speed=rng.choice([0.988, 1.012])), "phase"),
    "scaled": (scaled, "amplitude"),
    "giant-outliers": (giant_outliers, "outliers"),
    "noise-understated": (lambda rng: make(rng, level=rng.uniform(0.05, 0.2), stated=0.1), "noise"),
    "total": (total_fields, "total"),
    "millimetres": (millimetres, "units"),
    "pure-noise": (pure_noise, "empty"),
    "source-phase": (lambda rng: times(rng, np.exp(1j * rng.uniform(0.6, 5.7))), "phase"),
    "amplitude": (lambda rng: times(rng, rng.choice([0.3, 3])), "amplitude"),
    "dispersive": (lambda rng: wide_band(rng, conductivity=0.3), "dispersion"),
    "strong": (lambda rng: strong(rng, 1.2, 2), "minimum"),
    "very-strong": (lambda rng: strong(rng, 2, 4), "minimum"),
    "strong-unbounded": (lambda rng: unbounded(rng, 1.2, 4), "minimum"),
    "strong-lossy": (
        lambda rng: unbounded(rng, 1.2, 3, 1 + 1j * rng.uniform(0.05, 0.4)),
        "minimum",
    ),
    "strong-noisy": (lambda rng: unbounded(rng, 1.2, 4, level=rng.uniform(0.05, 0.15)), "minimum"),
}


def problem_of(family, seed):
    return FAMILIES[family][0](np.random.default_rng([seed, zlib.crc32(family.encode())]))
