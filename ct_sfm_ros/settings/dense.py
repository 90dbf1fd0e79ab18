"""Settings of the dense cloud, the mesh and the grid."""

from dataclasses import dataclass

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.settings.declare import setting

MAX_GRID_CELLS = 80_000_000  # 450 m square at 5 cm


@dataclass(frozen=True)
class DenseSettings:
    features: int = setting(6000, "Points to try in each keyframe of the dense cloud.", 100, 200_000)
    max_depth_sigma: float = setting(0.008, "Largest standard deviation of a dense point, over its depth.", 1e-4, 0.2)
    max_points: int = setting(2_000_000, "Most points in the dense cloud; beyond that it is thinned.", 1000)


@dataclass(frozen=True)
class MeshSettings:
    voxel_m: float | None = setting(None, "Size of the mesh's detail; default: by the scene's distance.", 0.002, 5.0)


@dataclass(frozen=True)
class GridSettings:
    cell_m: float = setting(0.05, "Side of a cell of the grid.", 0.01, 2.0)
    min_height_m: float = setting(0.1, "Height above the floor from which a thing is an obstacle.", 0.02, 5.0)
    max_height_m: float = setting(0.6, "Height above the floor up to which a thing is an obstacle.", 0.03, 10.0)

    def check(self) -> None:
        if self.max_height_m <= self.min_height_m:
            raise InputError(
                f"grid.max_height_m is {self.max_height_m:g}, and must be above grid.min_height_m, "
                f"{self.min_height_m:g}. Set it to the robot's height."
            )
