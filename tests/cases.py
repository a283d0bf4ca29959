"""Media, set-ups and noisy data that tests and benchmarks share."""

import numpy as np
import scipy.special

import kalscat as ks


def b1(x, y):
    """The paper's disk."""
    return 0.1 * (x**2 + y**2 < 1.5)


def b2(x, y):
    """The paper's disk with two bars."""
    disk = (x + 1.5) ** 2 + (y + 1.5) ** 2 < 1
    upright = (x > 1) & (x < 2) & (abs(y) < 2)
    lying = (abs(x) < 2) & (y > -2) & (y < -1)
    return 0.1 * (disk | upright | lying)


def annulus(x, y):
    return 0.15 * ((np.hypot(x, y) < 2) & (np.hypot(x - 0.2, y) > 1.3))


def square_and_disk(x, y):
    square = (abs(x + 1) < 0.8) & (abs(y - 0.5) < 0.8)
    return 0.2 * square + 0.08 * (np.hypot(x - 1.3, y + 1) < 0.9)


def cored_disk(x, y):
    return 0.15 * (np.hypot(x - 0.15, y) < 0.55) + 0.1 * (np.hypot(x - 0.3, y - 0.1) < 0.25)


def lens(strength):
    def medium(x, y):
        ripple = 1 + 0.3 * np.sin(2 * x) * np.cos(3 * y)
        return strength * np.exp(-((np.hypot(x, y) / 2.6) ** 8)) * ripple

    return medium


def austria(contrast, turn=0.0, shift=0j):
    """Two disks over a ring, within [-1, 1]²: the usual test of microwave imaging."""

    def medium(x, y):
        z = (x + 1j * y - shift) * np.exp(-1j * turn)
        disks = np.hypot(abs(z.real) - 0.3, z.imag - 0.6) < 0.2
        return contrast * (disks | (abs(abs(z + 0.2j) - 0.45) < 0.15))

    return medium


def austria_data(medium, seed=0):
    """At a wavelength of 0.75, with 3 % noise that is not stated."""
    setup = ks.Setup(2 * np.pi / 0.75, ks.PlaneWaves(angles(20)), ks.PointReceivers(ring(40, 3.75)))
    fine = ks.Grid.square(2, 150)
    values = ks.simulate(fine.sample(medium), fine, setup, tol=1e-5)
    return with_noise(setup, values, 0.03, known=False, seed=seed)


def at_centres(medium, grid):
    return medium(grid.x[:, None], grid.y[None, :])


def angles(count):
    return 2 * np.pi * np.arange(count) / count


def ring(count, radius, turn=0.0):
    return radius * np.column_stack([np.cos(angles(count) + turn), np.sin(angles(count) + turn)])


def _setup(k, sources, receivers, equation):
    """`make compare` also runs releases that have only the default equation."""
    return ks.Setup(k, sources, receivers, *[equation] * (equation != "helmholtz"))


def far_setup(k, sources=30, receivers=None, equation="helmholtz"):
    sent, heard = angles(sources), angles(receivers or sources)
    return _setup(k, ks.PlaneWaves(sent), ks.FarField(heard), equation)


def ring_setup(k, count, radius, between=True, equation="helmholtz"):
    """Point antennas all round. The receivers stand between the sources, or are the same."""
    receivers = ring(count, radius, between * np.pi / count)
    return _setup(k, ks.PointSources(ring(count, radius)), ks.PointReceivers(receivers), equation)


def incident_of(setup):
    """The waves of point sources at point receivers; NaN where the two are in one place."""
    apart = np.linalg.norm(setup.sources.points[:, None] - setup.receivers.points, axis=2)
    return 0.25j * scipy.special.hankel1(0, setup.k * np.where(apart > 0, apart, np.nan))


def beams_of(setup, degrees):
    """Gains of sources that face the origin, with that width between the half-power points."""
    sources, receivers = (side.points @ [1, 1j] for side in (setup.sources, setup.receivers))
    offsets = np.angle((receivers - sources[:, None]) / -sources[:, None])
    return 0.5 ** (2 * (offsets / np.radians(degrees)) ** 2)


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def complex_normal(rng, shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def with_noise(setup, values, level, known=True, seed=0):
    """Adds noise of `level` times the root mean square of the values."""
    noise = level * np.sqrt(np.nanmean(abs(values) ** 2))
    noisy = values + noise * complex_normal(np.random.default_rng(seed), values.shape)
    return ks.Measurement(setup, noisy, noise if known else None)


def measure(medium, setup, level, known=True, seed=0, cells=150, width=6):
    """Noisy data of a medium within that width, from a grid that no inversion uses."""
    fine = ks.Grid.square(width, cells)
    values = ks.simulate(fine.sample(medium), fine, setup, tol=1e-6)
    return with_noise(setup, values, level, known, seed)


def random_medium(prior, grid, rng):
    """A real medium drawn from a GaussianPrior."""

    def root(centres):
        gaps = np.subtract.outer(centres, centres) / prior.length
        values, vectors = np.linalg.eigh(np.exp(-(gaps**2) / 2))
        return vectors * np.sqrt(np.maximum(values, 0))

    if len(grid.shape) == 3:
        roots, white = map(root, (grid.x, grid.y, grid.z)), rng.normal(size=grid.shape)
        return prior.std * np.einsum("ia,jb,kc,abc->ijk", *roots, white, optimize=True)
    return prior.std * root(grid.x) @ rng.normal(size=grid.shape) @ root(grid.y).T


def coverage(driver, known):
    """The share of cells in which q ± 1.96 std holds media that are drawn from the prior."""
    rng, setup, prior = np.random.default_rng(1), far_setup(3, 10, 14), ks.GaussianPrior(0.05, 0.5)
    grid, fine = ks.Grid.square(6, 24), ks.Grid.square(6, 72)
    covered = []
    for draw in range(12):
        truth = random_medium(prior, fine, rng)
        data = with_noise(setup, ks.simulate(truth, fine, setup), 0.03, known, seed=draw)
        result = driver(data, grid, prior=prior, real=True, uncertainty=True)
        covered.append(abs(result.q - truth[1::3, 1::3]) < 1.96 * result.std)
    return np.mean(covered)


def directions(count, turn=0.0):
    """Evenly spread unit vectors, on a spiral."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    level = np.sqrt(1 - heights**2) * np.exp(1j * (np.pi * (3 - 5**0.5) * np.arange(count) + turn))
    return np.column_stack([level.real, level.imag, heights])


def sphere_setup(k, sources, receivers=None, radius=None, equation="helmholtz"):
    """Plane waves and far fields all round, or point antennas at that radius.

    For Maxwell's equations each is listed twice, with both polarisations across its direction.
    """
    sides = [[directions(sources)], [directions(receivers or sources, 0.4)]]
    if equation == "maxwell":
        sides = [(ways.repeat(2, axis=0), across(ways)) for (ways,) in sides]
    kinds = (ks.PointSources, ks.PointReceivers) if radius else (ks.PlaneWaves, ks.FarField)
    antennas = (
        kind((radius or 1) * ways, *p) for kind, (ways, *p) in zip(kinds, sides, strict=True)
    )
    return _setup(k, *antennas, equation)


def across(ways):
    """Two unit vectors across each direction, one after the other."""
    level = np.cross([0, 0, 1], ways)
    level /= np.linalg.norm(level, axis=1, keepdims=True)
    return np.stack([np.cross(level, ways), level], axis=1).reshape(-1, 3)
