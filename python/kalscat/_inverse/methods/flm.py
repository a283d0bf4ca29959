"""Full-data Levenberg-Marquardt: δ minimises ‖r - Aδ‖² + α δᴴB⁻¹δ."""

from ..._types import ComplexArray
from ..derivative.linear_step import LinearStep
from ..medium.penalties import Variation


def step(problem: LinearStep, alpha: float, variation: Variation | None = None) -> ComplexArray:
    solution = problem.solution or problem.solve(lambda _: alpha)  # y = (A B Aᴴ + α)⁻¹ r
    if solution is None:
        return problem.q
    if problem.medium.bounded or variation is not None:
        return problem.descend(solution, variation)
    return problem.base + problem.pull_back(solution.dual)  # δ = B Aᴴ y
