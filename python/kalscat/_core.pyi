"""The compiled core. Arrays must be C-contiguous and of exactly the stated type."""

from collections.abc import Callable, Sequence

from ._support import Array, ComplexArray, RealArray

class ConvergenceError(RuntimeError): ...

class Antennas:
    def __init__(
        self,
        k: complex,
        shape: tuple[int, ...],
        spacing: float,
        first: tuple[float, ...],
        equation: str,
        directions: RealArray,
        points: RealArray,
        polarizations: ComplexArray | None,
        tabulate: bool,
        threads: int,
        sums: tuple[Array, Array, ComplexArray] | None,
    ) -> None: ...
    def measure(self, q: ComplexArray, fields: ComplexArray, threads: int) -> ComplexArray: ...
    def radiate(self, amplitudes: ComplexArray, threads: int) -> ComplexArray: ...

class Experience:
    @property
    def bytes(self) -> int: ...
    def forget(self) -> None: ...

class Kernel:
    def __init__(
        self, kh: complex, shape: tuple[int, ...], threads: int, equation: str = ...
    ) -> None: ...
    def single_product(self, q: Array, u: Array, times: int, lanes: int) -> Array: ...
    def double_product(self, q: ComplexArray, u: ComplexArray, times: int) -> ComplexArray: ...
    def scatter_each(
        self,
        media: ComplexArray,
        sources: Antennas,
        receivers: Antennas,
        tolerance: float,
        in_double: bool,
        room: int,
        threads: int,
    ) -> ComplexArray: ...
    def scatter(
        self,
        q: ComplexArray,
        sources: Antennas,
        first: int,
        count: int,
        fields: ComplexArray | None,
        warm: bool,
        receivers: Antennas | None,
        tolerance: float,
        in_double: bool,
        room: int,
        threads: int,
        incident: ComplexArray | None,
        experience: Experience,
        report: Callable[[float], object] | None,
    ) -> tuple[ComplexArray, int]: ...

class SeparableMap:
    def __init__(self, *axes: RealArray) -> None: ...
    def apply(self, array: ComplexArray, threads: int) -> ComplexArray: ...

class Jacobian:
    def __init__(
        self,
        fields: ComplexArray,
        shape: tuple[int, ...],
        accuracy: float,
        sources: ComplexArray,
        receivers: ComplexArray,
        weights: ComplexArray,
        couplings: Sequence[tuple[SeparableMap | None, int]],
        single: bool,
        threads: int,
    ) -> None: ...
    def apply(self, change: ComplexArray, threads: int) -> ComplexArray: ...
    def adjoint(self, data: ComplexArray, threads: int) -> ComplexArray: ...
    @staticmethod
    def from_products(
        rows: int,
        columns: int,
        apply: Callable[[ComplexArray], ComplexArray],
        adjoint: Callable[[ComplexArray], ComplexArray],
    ) -> Jacobian: ...
    def assemble(self, threads: int) -> ComplexArray: ...

class Diffraction:
    def __init__(
        self,
        tapers: Sequence[Array],
        padded: Sequence[int],
        axis_waves: Array,
        views: int,
        image: Sequence[int],
        period: Sequence[int],
        windows: Array,
        factors: Array,
        places: Array,
        scale: float,
        /,
    ) -> None: ...
    def jacobian(self, weights: RealArray, phase_only: bool, /) -> Jacobian: ...

class LinearProblem:
    def __init__(
        self,
        blocks: Sequence[Jacobian],
        free: RealArray,
        real: bool,
        scale: float,
        factor: SeparableMap | None,
    ) -> None: ...
    def apply(self, change: ComplexArray, threads: int) -> ComplexArray: ...
    def pull_back(self, data: ComplexArray, threads: int) -> ComplexArray: ...
    def constrained_step(
        self,
        base: ComplexArray,
        data: ComplexArray,
        dual_start: ComplexArray,
        alpha: float,
        variation_weight: float,
        bounds: list[ComplexArray],
        curvature: float,
        factor_norm: float,
        most_iterations: int,
        tolerance: float,
        threads: int,
    ) -> tuple[ComplexArray, int]: ...

class Modes:
    def __init__(self, to_block: SeparableMap, chosen: Array, free: RealArray) -> None: ...
    def project_rows(
        self,
        source_field: ComplexArray,
        fields: ComplexArray,
        mixing: ComplexArray,
        to_solver: SeparableMap | None,
        single: bool,
        threads: int,
    ) -> ComplexArray: ...
    def synthesise(self, coefficients: ComplexArray, threads: int) -> ComplexArray: ...
    def variance(self, root: Array, threads: int) -> RealArray: ...

def add_covariance(
    root: Array, keep: float, x: RealArray, y: RealArray, ix: Array, iy: Array, threads: int
) -> None: ...
def add_information(information: Array, rows: ComplexArray, threads: int) -> None: ...
def cholesky(square: Array, threads: int) -> None: ...
def apply_precision(
    values: RealArray, jumps: Sequence[RealArray], x: RealArray, threads: int, /
) -> RealArray: ...
def descend(
    problem: LinearProblem,
    to_medium: SeparableMap | None,
    weight: float,
    values: RealArray,
    jumps: Sequence[RealArray],
    slope: RealArray,
    scaling: RealArray,
    iterations: int,
    rest: float,
    threads: int,
    /,
) -> RealArray: ...
def correlate(
    array: RealArray, weights: Sequence[float], axis: int, periodic: bool, threads: int, /
) -> RealArray: ...
def widest_lanes() -> int: ...
def circulant_length(cells: int, components: int = ...) -> int: ...
def kalman_update(
    root: Array, rows: ComplexArray, innovation: ComplexArray, threads: int
) -> ComplexArray: ...
def one_way_images(
    q: ComplexArray, kh: float, step: float, views: RealArray, pixels: int, threads: int
) -> ComplexArray: ...
def one_way_volume(
    q: ComplexArray,
    kh: float,
    step: float,
    views: RealArray,
    pixels: tuple[int, int],
    pitch: float,
    aperture: float,
    threads: int,
    /,
) -> ComplexArray: ...
def project_out(
    basis: ComplexArray, vector: ComplexArray, real: bool, threads: int
) -> ComplexArray: ...
def relax(
    *,
    axes: Sequence[Array],
    chosen: Array,
    radiating: Array,
    sources: Array,
    receivers: Array,
    values: Array,
    weights: Array,
    stretch: Array,
    kernel: Kernel,
    incident: Array,
    weight: float,
    beta: float,
    low: ComplexArray,
    high: ComplexArray,
    coefficients: Array,
    iterations: int,
    threads: int,
) -> tuple[Array, ComplexArray, float, float]: ...
def sample_fields(
    k: complex,
    equation: str,
    directions: RealArray,
    points: RealArray,
    polarizations: ComplexArray | None,
    places: RealArray,
    threads: int,
) -> ComplexArray: ...
def superpose(expansion: ComplexArray, fields: ComplexArray, threads: int) -> ComplexArray: ...
def tiled_signal(entries: Array, sizes: Array, rows: ComplexArray, threads: int) -> Array: ...
def tiled_update(
    entries: Array,
    sizes: Array,
    rows: ComplexArray,
    noise: float,
    offsets: ComplexArray,
    errors: Array,
    threads: int,
) -> None: ...
def total_variation(q: ComplexArray) -> float: ...
