"""A large multi-frequency inversion of a head-like phantom. It takes minutes."""

import argparse
import pickle
import resource
import time
from concurrent.futures import Executor, Future

import numpy as np

import kalscat as ks
from cases import error, far_setup, measure

# Centre, half axes, tilt and contrast. Later ellipses cover earlier ones.
ELLIPSES = [
    (0, 0, 2.1, 2.7, 0, 0.3),  # skull
    (0, -0.03, 1.92, 2.5, 0, 0.06),  # brain
    (-0.55, 0.1, 0.3, 0.95, 0.3, 0.01),  # ventricles
    (0.5, 0.15, 0.25, 0.8, -0.3, 0.01),
    (0.1, 1.5, 0.55, 0.45, 0, 0.1),  # lesions
    (0.9, -1.3, 0.22, 0.22, 0, 0.14),
    (-0.3, -1.7, 0.1, 0.1, 0, 0.14),
]


def head(x, y):
    q = np.zeros_like(x)
    for cx, cy, a, b, tilt, contrast in ELLIPSES:
        turned = (x - cx + 1j * (y - cy)) * np.exp(-1j * tilt)
        q[np.hypot(turned.real / a, turned.imag / b) < 1] = contrast
    return q


def head_data(top, steps, cells):
    """Far fields with 1 % noise, from enough antennas for each wavenumber."""
    setups = [far_setup(k, 2 * int(2.7 * k + 4)) for k in np.geomspace(2, top, steps)]
    return [measure(head, s, 0.01, seed=i, cells=cells) for i, s in enumerate(setups)]


class Meter(Executor):
    """Runs tasks on the spot, and counts what a cluster would compute and send."""

    _max_workers = 1

    def __init__(self):
        self.seconds = self.rounds = self.bytes_out = self.bytes_back = 0

    def submit(self, function, /, version, task):
        start, future = time.perf_counter(), Future()
        future.set_result(function(version, task))
        self.seconds += time.perf_counter() - start
        self.rounds += 1
        self.bytes_out += len(pickle.dumps(task))
        self.bytes_back += len(pickle.dumps(future.result()))
        return future


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="flm", choices=["flm", "kfl", "ekf"])
    parser.add_argument("--small", action="store_true", help="13 wavelengths across, not 31")
    parser.add_argument("--meter", action="store_true", help="split the time as a cluster would")
    parser.add_argument("--plot", help="write a picture there")
    arguments = parser.parse_args()
    data = head_data(14, 5, 300) if arguments.small else head_data(32, 9, 500)
    grid = ks.Grid.square(6, 96 if arguments.small else 192)
    meter = Meter() if arguments.meter else None
    start = time.perf_counter()
    result = getattr(ks, arguments.method)(data, grid, real=True, executor=meter)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{grid.size} unknowns, {sum(m.values.size for m in data)} data: {result.message}")
    print(f"{seconds:.1f} s, {peak:.2f} GiB, {result.nit} iterations")
    print(f"{result.history.solves.sum()} solves, misfit {result.misfit:.4f}")
    print(f"relative error {error(result.q, grid.sample(head)):.3f}")
    if meter:
        print(f"{meter.seconds:.1f} s in {meter.rounds} batches of solves, on one core")
        print(
            f"{meter.bytes_out / 1e6:.1f} MB to each worker, {meter.bytes_back / 1e6:.0f} MB back"
        )
    if arguments.plot:
        result.plot(arguments.plot)


if __name__ == "__main__":
    main()
