"""Furuya and Potthast's 32 cases, to the letter: their figures, and a table over noise draws."""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import kalscat as ks
from cases import at_centres, b1, b2, complex_normal

GRID, ITERATIONS = ks.Grid.square(6, 16), 10
SCENES = list(itertools.product({"B1": b1, "B2": b2}.items(), (3, 7)))
METHODS = [("kfl", "rho", 0.4), ("kfl", "rho", 0.8), ("ekf", "alpha", 50), ("ekf", "alpha", 5)]


def run(shape, k, sigma, method, seed):
    """The last medium, and e = Σ|q - truth|² from the start to the last iteration that ran."""
    angles = 2 * np.pi * np.arange(1, 31) / 30
    setup, truth = ks.Setup(k, ks.PlaneWaves(angles), ks.FarField(angles)), at_centres(shape, GRID)
    # The paper uses the far-field constant of three dimensions, and plain vector norms.
    unit = np.sqrt(2 * np.pi / k)
    noise = np.sqrt(2) * sigma * unit * complex_normal(np.random.default_rng(seed), setup.shape)
    data = ks.Measurement(setup, ks.simulate(truth, GRID, setup) + noise, 3 * unit)
    name, option, value = method
    errors = [np.sum(truth**2)]
    result = getattr(ks, name)(
        data,
        GRID,
        safeguards=False,
        max_iter=ITERATIONS,
        tol=1e-8,
        callback=lambda result: errors.append(np.sum(abs(result.q - truth) ** 2)),
        **{option: value / GRID.spacing**2 if option == "alpha" else value},
    )
    return result.q, errors


def draw(runs, name, sigma, path):
    figure = Figure(figsize=(9, 10.5), layout="constrained")
    figure.suptitle(f"{name.upper()}, σ = {sigma}")
    for axes, ((title, _), k) in zip(figure.subplots(4, 3), SCENES, strict=True):
        for ax, method in zip(axes, (m for m in METHODS if m[0] == name), strict=False):
            q, errors = runs[title, k, sigma, method][0]
            label = f"{method[1]} = {method[2]}"
            shown = ax.imshow(q.real.T, origin="lower", extent=GRID.extent, vmin=-0.05, vmax=0.15)
            ax.set_title(f"{title}, k = {k}, {label}")
            axes[2].semilogy(errors, "o-", label=label)
        figure.colorbar(shown, ax=axes[1], label="Re q")
        axes[2].set(xlabel="iteration", ylabel="Σ|q − truth|²")
        axes[2].legend()
    figure.savefig(path, dpi=70)


def summary(draws):
    """Medians of e after the first and the last iteration, and the draws that went wrong."""
    first = np.median([errors[min(1, len(errors) - 1)] for _, errors in draws])
    last = np.median([errors[-1] for _, errors in draws])
    worse = sum(bool(errors[-1] > errors[0]) for _, errors in draws)
    stopped = sum(len(errors) <= ITERATIONS for _, errors in draws)
    return (
        f"{first:.2g} → {last:.2g}"
        + f", {worse} worse" * (worse > 0)
        + f", {stopped} cut" * (stopped > 0)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--output", type=Path, default=Path("build/paper"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for category in (ks.ResolutionWarning, ks.FitWarning):
        warnings.simplefilter("ignore", category)
    print("| Case | " + " | ".join(f"{n.upper()}, {o} = {v}" for n, o, v in METHODS) + " |")
    print("|---" * 5 + "|")
    runs = {}
    for sigma, ((title, shape), k) in itertools.product((0.01, 0.1), SCENES):
        for method in METHODS:
            seeds = range(arguments.draws)
            runs[title, k, sigma, method] = [run(shape, k, sigma, method, seed) for seed in seeds]
        cells = " | ".join(summary(runs[title, k, sigma, method]) for method in METHODS)
        print(f"| {title}, k = {k}, σ = {sigma} | {cells} |", flush=True)
    for name, sigma in itertools.product(("kfl", "ekf"), (0.01, 0.1)):
        draw(runs, name, sigma, arguments.output / f"{name}-{sigma}.png")
    print(f"figures are in {arguments.output}")


if __name__ == "__main__":
    main()
