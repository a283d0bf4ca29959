"""Random problems with antennas, sound and faulty, for the trials."""

from dataclasses import dataclass, field, replace

import numpy as np

import kalscat as ks
from cases import (
    beams_of,
    complex_normal,
    far_setup,
    incident_of,
    ring_setup,
    sphere_setup,
    with_noise,
)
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


def wide_band(rng, conductivity=0.0, phase=(0.6, 1.5), known=False):
    """Three wavenumbers, for an object that is too strong for the highest alone."""
    problem = make(rng, phase=rng.uniform(*phase), level=0)
    fine, top, data = ks.Grid.square(WIDTH, 110), problem.data.setup, []
    q = fine.sample(problem.medium)
    for share in (0.35, 0.6, 1):
        setup = replace(top, k=share * top.k)
        clean = ks.simulate(q * (1 + 1j * conductivity / share**2), fine, setup, tol=1e-5)
        data.append(with_noise(setup, clean, 0.03, known, seed=rng.integers(1000)))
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


def deep_bath(rng, loss=(0.5, 1.6)):
    """As round a head: the pairs that see through it are up to 10,000 times weaker."""
    k, count = rng.uniform(4, 7) + 1j * rng.uniform(*loss), rng.integers(24, 37)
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


def hiding_bath(rng):
    """The noise is a share of the strongest pairs, and the others drown in it."""
    problem = deep_bath(rng, (3, 6))
    data = with_noise(problem.data.setup, problem.data.values, 0.02, rng.random() < 0.5)
    return replace(problem, data=data)


def known_medium(rng):
    """`q0` is a layered disk that absorbs, in a bath that may. No reference was recorded."""
    k, antennas = rng.uniform(4, 6) + 1j * rng.choice([0, 0.4]), ring(32, 3)
    setup = ks.Setup(k, ks.PointSources(antennas), ks.PointReceivers(antennas))
    known, shape = LayeredDisk([1.6, 1.85], [0.2 + 0.05j, 0.1]), shapes(rng)
    size, grid, fine = rng.uniform(0.03, 0.08), *(ks.Grid.square(WIDTH, n) for n in (48, 110))
    clean = ks.simulate(fine.sample(known) + size * fine.sample(shape), fine, setup, tol=1e-6)
    data = with_noise(setup, clean, 0.005, rng.random() < 0.5, rng.integers(1000))
    return Problem(lambda x, y: size * shape(x, y), data, 0, {"q0": grid.sample(known)})


def filled_grid(rng):
    """Smooth hills and hollows, up to the grid's edge."""
    waves, turns = 1.3 * rng.normal(size=(12, 2)), rng.uniform(0, 2 * np.pi, 12)

    def medium(x, y):
        return 0.015 * sum(
            np.cos(a * x + b * y + c) for (a, b), c in zip(waves, turns, strict=True)
        )

    setup, fine = ring_setup(rng.uniform(4, 7), 48, 3.5), ks.Grid.square(WIDTH, 110)
    clean = ks.simulate(fine.sample(medium), fine, setup, tol=1e-5)
    data = with_noise(setup, clean, 0.02, rng.random() < 0.5, rng.integers(1000))
    return Problem(medium, data, 0, {"real": True})


def large(rng):
    """Beyond the size of a dense covariance."""
    k, fine = rng.uniform(16, 19), ks.Grid.square(WIDTH, 130)
    shape, setup = with_phase(shapes(rng), k, np.pi * rng.uniform(0.1, 0.8)), far_setup(k, 64)
    clean = ks.simulate(fine.sample(shape), fine, setup, tol=1e-4)
    data = with_noise(setup, clean, 0.03, rng.random() < 0.5, rng.integers(1000))
    return Problem(shape, data, 0, {"real": True}, 80)


def gain_errors(rng):
    def change(values):
        values *= np.outer(*(1 + 0.04 * complex_normal(rng, (2, len(values)))))

    return spoiled(make(rng, level=rng.uniform(0.005, 0.03)), change)


def relative_noise(rng):
    def change(values):
        values *= 1 + rng.uniform(0.03, 0.15) * complex_normal(rng, values.shape)

    return spoiled(make(rng, level=0), change)


def tiny_entry(rng):
    """One value is said to be far more exact than the model can be."""
    problem = make(rng, stated=1)
    noise = np.full(problem.data.values.shape, problem.noise)
    noise.flat[rng.integers(noise.size)] *= 10 ** -rng.uniform(3, 9)
    return replace(problem, data=ks.Measurement(problem.data.setup, problem.data.values, noise))


def bad_frequency(rng):
    """One of three holds only noise, or has the wrong sign."""
    problem = wide_band(rng, phase=(0.2, 0.8), known=rng.random() < 0.5)
    data, bad = problem.data, rng.integers(3)
    values, noise = data[bad].values, complex_normal(rng, data[bad].values.shape)
    values = rng.choice([-values, 0.03 * values.std() * noise, values.std() * noise])
    data[bad] = ks.Measurement(data[bad].setup, values, data[bad].noise)
    return problem


def tight_bounds(rng):
    problem = make(rng)
    peak = ks.Grid.square(WIDTH, 48).sample(problem.medium).max()
    bounds = (1, None) if rng.random() < 0.3 else (0, rng.uniform(0.1, 0.35) * peak)
    return replace(problem, options={"real": True, "bounds": bounds})


def wrong_start(rng):
    """`q0` holds a rod that is not there, outside the support."""
    problem, grid = make(rng), ks.Grid.square(WIDTH, 48)

    def rod(x, y):
        return 0.3 * (np.hypot(x - 1.5, y - 1.5) < 0.4)

    q0 = grid.sample(rod)
    options = problem.options | {"q0": q0, "support": q0 == 0}
    return replace(problem, medium=lambda x, y: problem.medium(x, y) - rod(x, y), options=options)


def miswired(rng):
    """No medium fits: the receivers are listed backwards, or in a random order."""

    def change(values):
        values[:] = values[:, ::-1] if rng.random() < 0.5 else rng.permutation(values, axis=1)

    return spoiled(make(rng, near=True, phase=rng.uniform(0.1, 0.4)), change)


def opaque(rng):
    factor = 1 + 1j * rng.uniform(0.7, 2)
    problem = make(rng, phase=rng.uniform(1.5, 3), factor=factor, level=0.03, antennas=36)
    return replace(problem, options={"bounds": (0, None)})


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


def small_ball(rng):
    """About a wavelength wide, in a cube that is mostly empty."""
    k, radius, centre = rng.uniform(3.5, 5), rng.uniform(0.45, 0.8), rng.uniform(-0.6, 0.6, 3)
    height, fine, setup = rng.uniform(0.1, 0.4), ks.Grid.cube(WIDTH, 34), sphere_setup(k, 30, 37)

    def ball(x, y, z):
        return height * (np.hypot(np.hypot(x - centre[0], y - centre[1]), z - centre[2]) < radius)

    clean = ks.simulate(fine.sample(ball), fine, setup, tol=1e-4)
    data = with_noise(setup, clean, rng.uniform(0.01, 0.05), rng.random() < 0.5, rng.integers(1000))
    return Problem(ball, data, 0, {"real": True}, 24, 3)
