"""How a set-up's values follow from solves: at antennas, or through a camera."""

from collections.abc import Callable
from typing import Protocol

from .._experiment import Camera, Setup
from .._grid import Grid
from .._types import ComplexArray
from .camera import FarFieldsToImages, ThroughCamera
from .scatterer import Scatterer
from .solves import Accuracy
from .volume_camera import VolumeImages


class Products(Protocol):
    def apply(self, change: ComplexArray, threads: int) -> ComplexArray: ...

    def adjoint(self, data: ComplexArray, threads: int) -> ComplexArray: ...

    def assemble(self, threads: int) -> ComplexArray: ...


class Readout(Protocol):
    scatterer: Scatterer

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray: ...

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> tuple[ComplexArray, Products]: ...


def readout_for(setup: Setup, grid: Grid, scatterer_for: Callable[[Setup], Scatterer]) -> Readout:
    if not isinstance(setup.receivers, Camera):
        return _AtAntennas(scatterer_for(setup))
    if len(grid.shape) == 3:
        return VolumeImages(setup, scatterer_for(VolumeImages.antennas_for(setup)))
    camera = FarFieldsToImages(setup, grid)
    return _LineImages(camera, scatterer_for(camera.far_setup))


class _AtAntennas:
    def __init__(self, scatterer: Scatterer) -> None:
        self.scatterer = scatterer

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        return self.scatterer.simulate(q, accuracy)

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> tuple[ComplexArray, Products]:
        fields = self.scatterer.start_fields(q, accuracy)()
        return self.scatterer.values(fields), self.scatterer.jacobian(fields, 1.0, single=False)


class _LineImages(_AtAntennas):
    def __init__(self, camera: FarFieldsToImages, scatterer: Scatterer) -> None:
        super().__init__(scatterer)
        self._camera = camera

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        return self._camera.apply(super().simulate(q, accuracy))

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> tuple[ComplexArray, Products]:
        fields = self.scatterer.start_fields(q, accuracy)()
        far = self.scatterer.jacobian(fields, 1.0, single=False)
        values = self._camera.apply(self.scatterer.values(fields))
        return values, ThroughCamera(far, self._camera, len(values))
