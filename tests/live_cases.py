"""The cases of the live filter, which tests and benchmarks share."""

import functools

import numpy as np

import kalscat as ks
from cases import complex_normal, directions, random_medium, ring, with_noise

STREAM_PRIOR = ks.GaussianPrior(0.01, 0.15)


def scattered_order(count):
    """Each source comes from quite another side than the last."""
    return np.argsort(np.arange(count) * 0.618034 % 1).argsort()


@functools.cache
def stream(kind="full ring", seed=0):
    """A random medium that fills 23 wavelengths, or a cube of 4. Data, grid and truth."""
    rng = np.random.default_rng(seed)
    if kind == "cube":
        grid, antennas, k = ks.Grid.cube(np.pi / 3, 22), np.pi / 3 * directions(96), 24
        fine = ks.Grid.cube(np.pi / 3, 44)
    else:
        grid, antennas, k = ks.Grid.square(6, 120), ring(96, 4.5), 24
        fine = ks.Grid.square(6, 240)
    if kind == "half ring":
        antennas, k = antennas[:48], 24 + 0.5j
    setup = ks.Setup(k, ks.PointSources(antennas[::2]), ks.PointReceivers(antennas))
    truth = random_medium(STREAM_PRIOR, fine, rng)
    data = with_noise(setup, ks.simulate(truth, fine, setup, tol=1e-5), 0.02, seed=seed)
    halves = truth.reshape([part for n in grid.shape for part in (n, 2)])
    return data, grid, halves.mean(axis=tuple(range(1, halves.ndim, 2)))


def view_by_view(data, grid, prior=None, **options):
    live = ks.ExtendedKalmanFilter(grid, prior, **options)
    for source in scattered_order(len(data.values)):
        live.update(data.select(source))
    return live


def error_over_std(live, truth):
    """In four strips."""
    gaps, bars = (np.array_split(part, 4, axis=1) for part in (live.q - truth, live.std))
    return np.array(
        [np.linalg.norm(a) / np.linalg.norm(b) for a, b in zip(gaps, bars, strict=True)]
    )


BATH, WARD_GRID = ks.Dielectric(40, 0.4), ks.Grid.square(0.18, 56)
FREQUENCIES, BLEED = (0.8e9, 1e9, 1.2e9), 20
RADII = (0,) * 3 + tuple(0.0012 * np.arange(1, 11)) + (0.012,) * 3  # of the bleed, by frame


def head(grid, skull=0.007, brain=45):
    """The maps of skin, skull and brain."""

    def layered(inner, bone, skin, bath):
        def tissue(x, y):
            depths = (0.004 + skull, 0.004, 0)
            within = [np.hypot(x / (0.07 - d), y / (0.085 - d)) < 1 for d in depths]
            return np.select(within, [inner, bone, skin], bath)

        return grid.sample(tissue)

    return {
        "permittivity": layered(brain, 12, 41, 40),
        "conductivity": layered(0.8, 0.16, 0.9, 0.4),
    }


def bleed(grid, radius, place=(0.02, 0.025)):
    """The share of each cell that it fills."""
    return grid.sample(lambda x, y: 1.0 * (np.hypot(x - place[0], y - place[1]) < radius))


def atlas():
    return head(WARD_GRID, skull=0.0055, brain=42)


@functools.cache
def ward(level=1e-3, place=(0.02, 0.025), seed=0):
    """A recording of the healthy head, and a frame for each of `RADII`."""
    fine, antennas, rng = ks.Grid.square(0.18, 130), ring(24, 0.11), np.random.default_rng(seed)
    healthy = head(fine)

    @functools.cache
    def clean(radius, frequency):
        setup = ks.Setup(
            BATH.wavenumber(frequency), ks.PointSources(antennas), ks.PointReceivers(antennas)
        )
        raised = {"permittivity": healthy["permittivity"] + BLEED * bleed(fine, radius, place)}
        return setup, ks.simulate(BATH.contrast(healthy | raised, frequency), fine, setup, tol=1e-7)

    def measured(radius, frequency):
        (setup, values), noise = clean(radius, frequency), level * clean(0, frequency)[1].std()
        return ks.Measurement(setup, values + noise * complex_normal(rng, values.shape), noise)

    before, *frames = ([measured(r, f) for f in FREQUENCIES] for r in (0, *RADII))
    return before, frames


def calibrated_ward():
    before, frames = ward()
    return [
        ks.calibrate(f, reference=(before, atlas(), WARD_GRID), background=BATH) for f in frames
    ]
