"""The extended Kalman filter: relinearise at every source."""

from ..._types import ComplexArray
from ..covariance.kalman import ErrorVariance, Kalman
from ..data.dataset import Source
from ..medium.knowledge import Medium


def sweep(
    sources: list[Source], q: ComplexArray, kalman: Kalman, medium: Medium, error: ErrorVariance
) -> ComplexArray:
    """For each source, take Aₙ and rₙ at q, and set q ← q + G rₙ and B ← (I - G Aₙ) B."""
    for dataset, number, _ in sources:
        source = Source(dataset, number, dataset.innovation(number, q))
        rows, residual, noise = kalman.observe(source, error)
        q = medium.admissible(q + kalman.in_cells(kalman.update(rows, residual, noise)))
    return q
