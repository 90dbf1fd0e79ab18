"""A problem's cost and normal equations at given parameters, and the step that they suggest."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.solver import cameras, projection, rig
from ct_sfm_ros.solver.equations import Equations, Factor, System
from ct_sfm_ros.solver.inertial import Readings, add_inertial
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Problem
from ct_sfm_ros.solver.reprojection import Coupling, Views, add_reprojections
from ct_sfm_ros.solver.schur import eliminate

_CHUNK = 96  # landmarks whose rows are stored together; neighbours in time share most of their columns
_ALIKE = 24  # columns by which the first ones of landmarks may differ, if they are to be eliminated together
_HELD = 1e40  # on the diagonal, this leaves a parameter no room to move
_LEAST_CURVATURE = 1e-3  # damping in proportion to the diagonal cannot reach a parameter that nothing sees
_NO_SYSTEM = System(np.empty(0), np.empty(0, np.uint64), np.empty(0), np.empty(0, np.uint64), np.empty(0, np.uint64), 0)


@dataclass(frozen=True)
class Step:
    motion: Array  # by the columns of the layout
    landmarks: Array  # (L, 3)
    predicted_gain: float
    factor: Factor


class Evaluation:
    """The cost of a problem at given parameters, with each observation's error."""

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        self.problem, self.parameters = problem, parameters
        observations, image = problem.observations, problem.image
        lifted, spline = parameters.lifted_rows, parameters.spline
        self.rows = np.array(observations.uv_px[:, 1] if lifted is None else lifted, float)
        self.error_px, self.imu_errors = np.full(len(self.rows), np.nan), np.empty((len(problem.imu), 6))
        self._rig, frame_s = rig.Rig(parameters.calibration), np.empty(len(self.rows))
        self._cameras = cameras.table_of(self._rig, parameters.spline.origin_ns)
        for own, rows in self._rig.sharing(observations.camera):
            frame_s[rows] = parameters.spline.seconds(rig.first_rows_ns(own, observations.stamp_ns[rows]))
        if len(observations.camera) != len(frame_s) or observations.camera.max(initial=0) >= len(self._rig.cameras):
            raise ValueError(f"each observation must name one of the rig's {len(self._rig.cameras)} cameras")
        last_free = max(
            int(np.flatnonzero(~problem.held.rig[self._rig.columns[name]]).max(initial=-1))
            for name in self._rig.cameras
        )
        self._views = Views(
            observations.first,
            frame_s,
            np.ascontiguousarray(observations.uv_px, float),
            observations.camera,
            np.ascontiguousarray(parameters.landmarks),
            self.rows,
            self.error_px,
            projection.CODES[image.projection],
            1.0 / image.sigma_px,
            float(image.huber),
            last_free // 3 + 1,
            np.array([] if spline.picture is None else parameters.layout.picture[:, 0], np.uint64),
        )
        self._curves = spline.curve, spline.curve if spline.picture is None else spline.of_picture.curve
        self._landmark_information = np.zeros_like(parameters.landmarks)
        self._landmark_error = parameters.landmarks.copy()
        if image.anchor_sigma_px > 0:
            self._landmark_information[:, 1:] = image.anchor_sigma_px**-2
        if problem.depth_prior is not None:
            self._landmark_information[:, 0] = problem.depth_prior[:, 1]
            self._landmark_error[:, 0] -= problem.depth_prior[:, 0]
        self.cost = float((self._landmark_information * self._landmark_error**2).sum()) + self._visit()

    def _visit(self) -> float:
        count = len(self.parameters.landmarks)
        everything = Coupling(0, 0, 0, np.empty((count, 0, 0)), np.empty((0, 3, 3)), np.empty((0, 3)))
        return self._motion_terms(None) + add_reprojections(
            *self._curves, self._cameras, self._views, _NO_SYSTEM, everything, False
        )

    def _motion_terms(self, equations: Equations | None) -> float:
        """Return the cost of all but the images, and add those terms to the equations if there are any."""
        problem, parameters, imu = self.problem, self.parameters, self.problem.imu
        spline, layout = parameters.spline, parameters.layout
        readings = Readings(
            spline.seconds(imu.t_ns),
            imu.values_at(parameters.calibration.accel_delay_s),
            imu.weights,
            parameters.bias_index(imu.t_ns),
            np.ascontiguousarray(parameters.biases.points),
            layout.bias[:, 0].copy(),
            float(parameters.calibration.accel_scale),
            float(parameters.calibration.gravity_m_s2),
            parameters.calibration.imu_gains,
            free_gains := not problem.held.rig[rig.GAINS].all(),
            imu.jerk_m_s3 if free_gains else np.empty((0, 3)),
            self.imu_errors,
        )
        cost = add_inertial(spline.curve, readings, equations.system if equations else _NO_SYSTEM, bool(equations))
        for columns, points, information in (
            (layout.bias, parameters.biases.points, problem.walk_information),
            (layout.position, spline.position.points, problem.rest_information),
        ):
            if information.any():
                differences = np.diff(points[: len(information) + 1], axis=0)
                cost += float((information * differences**2).sum())
                if equations:
                    equations.add_links(columns, information, differences)
        cost += sum(term.add_to(parameters, equations) for term in problem.terms)
        return cost + (problem.prior.add_to(parameters, equations) if problem.prior else 0.0)


class Linearisation(Evaluation):
    """An evaluation with its normal equations. The landmarks' rows are kept apart, for the Schur complement."""

    def __init__(self, problem: Problem, parameters: Parameters, dense: bool = False) -> None:
        self._dense = dense
        self._chunks: list[tuple[Coupling, Array]] = []
        super().__init__(problem, parameters)

    def _visit(self) -> float:
        layout, count = self.parameters.layout, len(self.parameters.landmarks)
        first, stop = self._landmark_columns() if count else np.empty((2, 0), np.int64)
        self._spans = np.column_stack([first, stop])
        self.equations = Equations(layout, None if self._dense else self._bandwidth(stop - first))
        cost = self._motion_terms(self.equations)
        self._hessian = self._landmark_information[:, :, None] * np.eye(3)
        self._gradient = self._landmark_information * self._landmark_error
        blocks, last_camera = self._views.camera_blocks, self._rig.columns[list(self._rig.cameras)[-1]]
        self._rig_columns = rig_columns = layout.rig[: blocks and last_camera.start + 3 * blocks]
        for start in range(0, count, _CHUNK):
            rows = slice(start, min(start + _CHUNK, count))
            columns = np.concatenate([np.arange(first[rows].min(), stop[rows].max()), rig_columns])
            cross = np.zeros((rows.stop - start, self.problem.image.landmark_size, len(columns)))
            border_shift = len(columns) - len(rig_columns) - layout.border
            chunk = Coupling(start, int(columns[0]), border_shift, cross, self._hessian[rows], self._gradient[rows])
            cost += add_reprojections(*self._curves, self._cameras, self._views, self.equations.system, chunk, True)
            self._chunks.append((chunk, columns))
        return cost

    def _landmark_columns(self) -> tuple[Array, Array]:
        """Return the range of columns that each landmark can touch, whichever row it projects to."""
        views, origin_ns, layout = self._views, self.parameters.spline.origin_ns, self.parameters.layout
        margin = projection.ROW_MARGIN + 0.01
        readouts_s = [own.readout_s or 0.0 for own in self._rig.cameras.values()]
        delays_s = np.outer(readouts_s, [-margin, 1.0 + margin])
        span_s = np.array([extreme.reduceat(views.frame_s, views.first[:-1]) for extreme in (np.minimum, np.maximum)])
        span_s += np.array([[delays_s.min() - 1e-9], [delays_s.max() + 1e-9]])
        firsts, stops = [], []
        for name, knots in self.parameters.cubic.items():
            columns, start_s, spacing_s = layout.knots[name], (knots.start_ns - origin_ns) * 1e-9, knots.spacing_s
            segments = np.minimum(np.maximum((span_s - start_s) // spacing_s, 0), len(columns) - 4).astype(int)
            firsts.append(columns[segments[0], 0])
            stops.append(columns[segments[1] + 3, 0] + 3)
        return reduce(np.minimum, firsts), reduce(np.maximum, stops)

    def _bandwidth(self, landmark_widths: Array) -> int:
        parameters, layout, prior = self.parameters, self.parameters.layout, self.problem.prior
        # A residual reaches four knots of each spline and a bias, which is tied to the next one. A term may go on.
        reach_ns = 4 * max(knots.spacing_ns for knots in parameters.cubic.values()) + parameters.biases.spacing_ns
        reach_ns += max((term.reach_ns for term in self.problem.terms), default=0)
        widest = sum(
            layout.knots[name].shape[1] * (reach_ns // knots.spacing_ns + 2) for name, knots in parameters.knots.items()
        )
        widest = max(widest, int(landmark_widths.max(initial=0)))
        if prior is not None:
            widest = max(widest, int(prior.band_columns(layout).max()) + 1)
        return min(widest, layout.border)

    def reduced(self, damping: float) -> tuple[Equations, Array]:
        """Eliminate the landmarks. Return what remains, and the inverse Cholesky factors of their blocks."""
        size = self.problem.image.landmark_size
        blocks = self._hessian[:, :size, :size] * (1.0 + damping * np.eye(size)) + _LEAST_CURVATURE * np.eye(size)
        roots = blocks**-0.5 if size == 1 else np.linalg.inv(np.linalg.cholesky(blocks))
        equations, rig_columns = self.equations.copy(), len(self._rig_columns)
        for chunk, _ in self._chunks:
            rows = slice(chunk.start, chunk.start + len(chunk.cross))
            spans = self._spans[rows]
            order = np.lexsort((spans[:, 1], spans[:, 0] // _ALIKE))
            eliminate(equations.system, chunk, roots[rows], spans, order, rig_columns)
        return equations, roots

    def step(self, damping: float) -> Step | None:
        """Solve with Marquardt's damping. Return None if it is too weak for the system to be definite."""
        held, layout, size = self.problem.held, self.parameters.layout, self.problem.image.landmark_size
        equations, roots = self.reduced(damping)
        extra = damping * np.maximum(self.equations.diagonal(), 1.0)
        pinned = extra.copy()
        pinned[held.columns(layout)] = _HELD
        equations.add_diagonal(pinned)
        factor = equations.factorise()
        if factor is None:
            return None
        motion = np.where(pinned == _HELD, 0.0, -factor.solve(equations.gradient))
        pull = self._gradient[:, :size].copy()
        for chunk, columns in self._chunks:
            moved = chunk.cross.reshape(-1, len(columns)) @ motion[columns]
            pull[chunk.start : chunk.start + len(chunk.cross)] += moved.reshape(-1, size)
        landmarks = np.zeros_like(self._gradient)
        landmarks[:, :size] = -np.einsum("lji,lj->li", roots, np.einsum("lij,lj->li", roots, pull))
        landmark_extra = damping * np.einsum("lii->li", self._hessian) + _LEAST_CURVATURE
        gain = motion @ (extra * motion - self.equations.gradient)
        gain += (landmarks * (landmark_extra * landmarks - self._gradient)).sum()
        return Step(motion, landmarks, float(gain), factor) if np.isfinite(gain) else None

    @cached_property
    def depth_information(self) -> Array:
        """What the images say of each inverse depth, given the trajectory."""
        information = self._hessian[:, 0, 0] - self._landmark_information[:, 0]
        if self.problem.image.landmark_size == 3:
            shared = self._hessian[:, 1:, :1]
            information -= (shared * np.linalg.solve(self._hessian[:, 1:, 1:], shared)).sum(axis=(1, 2))
        return np.maximum(information, 0.0)
