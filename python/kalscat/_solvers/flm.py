"""Full-data Levenberg-Marquardt."""

from .._support import ComplexArray
from .linear_problem import LinearProblem


def step(problem: LinearProblem, alpha: float) -> ComplexArray:
    """q + δ, where δ minimises ‖r - Aδ‖² + α δᴴB⁻¹δ over all sources at once:

    y = (A B Aᴴ + α)⁻¹ r
    δ = B Aᴴ y
    """
    if problem.optimum is not None:
        return problem.constraints.admissible(problem.centre + problem.optimum.change)
    solution = problem.solution or problem.solve(lambda _: alpha)
    if solution is None:  # No step changes the residual.
        return problem.q
    if not problem.is_smooth:
        return problem.descend(solution)
    return problem.centre + problem.change_for(solution.dual)
