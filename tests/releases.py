"""What a release leaves in its users' hands: its interface, pickles, files and checkpoints.

With that release installed, `python tests/releases.py tests/fixtures/COMMIT.zip` records them.
"""

import argparse
import functools
import inspect
import json
import pickle
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import kalscat as ks
from cases import angles, far_setup, incident_of, measure, ring_setup, sphere_setup, with_noise
from kalscat._cli.arguments import parser

PLANE, PRIOR = ks.Grid.square(2, 10), ks.GaussianPrior(0.1, 0.3)


def rod(x, y, z=0):
    return 0.2 * ((x - 0.2) ** 2 + y**2 + z**2 < 0.3)


def antennas():
    return [measure(rod, far_setup(k, 8), 0.02, k > 4, cells=31, width=2) for k in (3, 5)]


def recorded(kind):
    data = measure(rod, ring_setup(5, 10, 2), 0.02, cells=31, width=2)
    total = data.values + incident_of(data.setup)
    return [
        ks.Measurement(data.setup, 2j * total if kind == "total" else abs(total) ** 2, kind=kind)
    ]


def in_bath():
    setups = (ring_setup(ks.Dielectric(20, 0.01).wavenumber(f), 10, 2) for f in (3e7, 5e7))
    return [measure(rod, setup, 0.02, cells=31, width=2) for setup in setups]


def volume():
    setup, fine = sphere_setup(2, 8), ks.Grid.cube(2, 11)
    return [with_noise(setup, ks.simulate(fine.sample(rod), fine, setup), 0.02)]


def sinogram(phase_only=False):
    optics = {"wavelength": 1, "medium_index": 1, "pixel": 0.25, "distance": 1.5}
    blank = ks.from_sinogram(np.ones((12, 24), complex), angles(12), **optics)
    field = 1 + measure(rod, blank.setup, 0.02, cells=31, width=2).values
    return [ks.from_sinogram(np.angle(field) if phase_only else field, angles(12), **optics)]


def runs():
    """By name: the driver, what makes its data, the grid and the options."""
    real = {"real": True}
    listed = {
        "flm": (ks.flm, antennas, PLANE, {"uncertainty": True}),
        "flm-bounds": (ks.flm, antennas, PLANE, real | {"bounds": (0, 1), "q0": 0.01}),
        "flm-tv": (ks.flm, antennas, PLANE, real | {"tv": True}),
        "kfl-prior": (ks.kfl, antennas, PLANE, real | {"prior": PRIOR, "uncertainty": True}),
        "kfl-literal": (ks.kfl, antennas, PLANE, {"safeguards": False, "alpha": 9, "max_iter": 2}),
        "ekf": (ks.ekf, antennas, PLANE, real),
        "ekf-prior": (ks.ekf, antennas, PLANE, real | {"prior": PRIOR}),
    }
    if ks.__version__ == "0.2.0":
        return listed
    return listed | {
        "total": (ks.kfl, functools.partial(recorded, "total"), PLANE, real),
        "intensity": (ks.flm, functools.partial(recorded, "intensity"), PLANE, real),
        "bath": (ks.ekf, in_bath, PLANE, {"background": ks.Dielectric(20, 0.01)}),
        "volume": (ks.flm, volume, ks.Grid.cube(2, 6), real),
        "sinogram": (ks.ekf, sinogram, PLANE, {}),
        "phases": (ks.flm, functools.partial(sinogram, True), PLANE, {}),
    }


def filters():
    """By name: a live filter, and the data to update it with."""
    listed = {"dense": (ks.ExtendedKalmanFilter(PLANE, PRIOR, True, PRIOR), antennas()[0])}
    if ks.__version__ == "0.2.0":
        return listed
    bath = ks.ExtendedKalmanFilter(PLANE, background=ks.Dielectric(20, 0.01))
    waves = measure(lambda x, y: rod(x, y) / 8, far_setup(60, 5, 40), 0.02, cells=170, width=2)
    diagonal = ks.ExtendedKalmanFilter(ks.Grid.square(2, 80), real=True)
    listed |= {"in-bath": (bath, in_bath()[0])}
    # Later releases give it tiles like the others, and megabytes of them.
    return listed | ({"diagonal": (diagonal, waves)} if ks.__version__ == "0.3.0" else {})


def interface():
    """The parameters of each public function, class and method, and each command's flags."""
    found = {}
    for name in ks.__all__:
        thing = getattr(ks, name)
        members = inspect.getmembers(thing) if inspect.isclass(thing) else []
        public = {f"{name}.{key}": member for key, member in members if key[0] != "_"}
        found |= {key: _parameters(value) for key, value in ({name: thing} | public).items()}
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        found |= {f"kalscat {name} {flag}": [] for flag in command._option_string_actions}
    return found


def _parameters(thing):
    if not getattr(thing, "__module__", "").startswith("kalscat") or not callable(thing):
        return []
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    parameters = inspect.signature(thing).parameters.values()
    return [[p.name, p.kind.name, repr(p.default)] for p in parameters if p.name[0] != "_"]


def store(folder, name, thing):
    ks.save(folder / f"{name}.h5", thing)
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))


def record_run(folder, name, driver, make_data, grid, options):
    """With checkpoints from after the first iteration, and from before the last."""
    data = make_data()
    result = driver(data, grid, **options)
    store(folder, f"{name}.data", data)
    store(folder, f"{name}.result", result)
    for when, steps in (("early", 1), ("late", result.nit - 1)):

        def stop(interim, steps=steps):
            if interim.nit == steps:
                raise StopIteration

        driver(data, grid, checkpoint=folder / f"{name}.{when}.h5", callback=stop, **options)
    samples = [] if result.std is None else result.sample(2, rng=0)
    np.savez(folder / f"{name}.npz", q=result.q, samples=samples)


def record(folder):
    for name, run in runs().items():
        record_run(folder, name, *run)
    for name, (live, data) in filters().items():
        live.update(data)
        store(folder, f"{name}.filter", live)
        store(folder, f"{name}.data", data)
        live.update(data)
        np.savez(folder / f"{name}.npz", q=live.q, std=live.std)
    names = {name: getattr(ks, name) for name in ks.__all__}
    model = ks.Model(PLANE, far_setup(3, 8))
    (folder / "names.pickle").write_bytes(pickle.dumps((names, model)))
    (folder / "interface.json").write_text(json.dumps(interface()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", scratch)
