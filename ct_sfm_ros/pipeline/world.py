"""A recording's results in the world that the nodes have: the base starts at the origin, facing along x."""

from dataclasses import replace

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline.origin import Origin
from ct_sfm_ros.results import Poses, Reconstruction


def from_base(found: Reconstruction, is_in_saved_map: bool) -> Reconstruction:
    """Move a run, if the base's mounting is known. What lies in a saved map's frame stays there."""
    wheels = found.wheels
    T_base_imu = found.calibration.T_base_imu if wheels is None else wheels.T_base_imu
    if T_base_imu is None or not len(found.live.t_ns):
        return found
    origin = Origin(found.live.T_world_imu[0] @ rotations.invert(T_base_imu))
    T_new_world, mapped = origin.T_odom_world, found.mapped

    def moved(poses: Poses) -> Poses:
        return Poses(poses.t_ns, T_new_world @ poses.T_world_imu)

    if mapped is None:
        return origin.reconstruction(found)
    mapped = replace(mapped, unclosed=moved(mapped.unclosed))
    if is_in_saved_map:
        return replace(found, live=moved(found.live), mapped=mapped)
    places = replace(mapped.map, T_map_place=T_new_world @ mapped.map.T_map_place)
    loops = [(t_ns, T_new_world[:3, :3] @ place_m + T_new_world[:3, 3]) for t_ns, place_m in mapped.loops]
    mapped = replace(mapped, map=places, live=moved(mapped.live), loops=loops)
    return replace(origin.reconstruction(found), mapped=mapped)
