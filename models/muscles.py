"""Hill-type muscles. Another muscle model is a subclass of `Muscle` that gives its curves."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from natgait.core.errors import InputError
from natgait.models import muscle_curves
from natgait.models.forces import Force
from natgait.models.muscle_curves import Curve, Curves
from natgait.models.paths import GeometryPath

# OpenSim stops a fibre from shortening at this pennation (rad).
_MAX_PENNATION = math.acos(0.1)
# OpenSim's least fibre length, as a share of the optimal one.
_MIN_FIBER_LENGTH = 0.01
# OpenSim's Millard muscle takes less fibre damping than this (no unit) for none.
_MIN_DAMPING = 0.001


@dataclass(frozen=True, kw_only=True)
class Muscle(Force):
    """Of a `type` that has no subclass, only these numbers and the path are known.

    Forces are in N, lengths in m and angles in rad. `max_contraction_velocity` is in optimal fibre
    lengths a second.
    """

    path: GeometryPath
    max_isometric_force: float = 1000.0
    optimal_fiber_length: float = 0.1
    tendon_slack_length: float = 0.2
    pennation_angle_at_optimal: float = 0.0
    max_contraction_velocity: float = 10.0
    maximum_pennation_angle: float = _MAX_PENNATION
    ignore_tendon_compliance: bool = False
    ignore_activation_dynamics: bool = False
    min_control: float | None = None
    max_control: float = 1.0
    default_activation: float = 0.05
    default_fiber_length: float = 0.1

    @cached_property
    def curves(self) -> Curves | None:
        """The force-length and force-velocity curves, or None if natgait lacks this type's."""
        if self.__class__ is Muscle:
            return None
        positive = min(self.optimal_fiber_length, self.max_contraction_velocity) > 0
        if not positive or min(self.max_isometric_force, self.tendon_slack_length) < 0:
            raise InputError(
                f"{self.type} '{self.name}' has a force, length or speed that is not positive"
            )
        try:
            return self._make_curves()
        except ArithmeticError:
            raise InputError(
                f"the curves of {self.type} '{self.name}' have no valid shape"
            ) from None

    def _make_curves(self) -> Curves:
        raise NotImplementedError

    @property
    def control_limits(self) -> tuple[float, float]:
        minimum = getattr(self, "minimum_activation", 0.0)
        return max(self.min_control or 0.0, minimum), self.max_control

    @property
    def has_rigid_tendon(self) -> bool:
        return self.ignore_tendon_compliance

    @property
    def damping(self) -> float:
        """The fibre's damping force over `max_isometric_force`, at its greatest speed."""
        return 0.0

    @property
    def min_fiber_length(self) -> float:
        sine = math.sin(self.maximum_pennation_angle or _MAX_PENNATION)
        share = max(math.sin(self.pennation_angle_at_optimal) / sine, _MIN_FIBER_LENGTH)
        return share * self.optimal_fiber_length


@dataclass(frozen=True, kw_only=True)
class Thelen2003Muscle(Muscle):
    minimum_activation: float = 0.01
    activation_time_constant: float = 0.015
    deactivation_time_constant: float = 0.05
    KshapeActive: float = 0.45
    KshapePassive: float = 5.0
    FmaxMuscleStrain: float = 0.6
    FmaxTendonStrain: float = 0.04
    Af: float = 0.25
    Flen: float = 1.4

    def _make_curves(self) -> Curves:
        shapes = self.KshapeActive, self.KshapePassive
        strains = self.FmaxMuscleStrain, self.FmaxTendonStrain
        return muscle_curves.thelen_curves(*shapes, *strains, self.Af, self.Flen)

    @property
    def has_rigid_tendon(self) -> bool:
        """OpenSim's class takes no notice of `ignore_tendon_compliance`."""
        return False


@dataclass(frozen=True, kw_only=True)
class DeGrooteFregly2016Muscle(Muscle):
    """Its elastic tendon has its force for a state, so `default_fiber_length` has no effect."""

    default_activation: float = 0.5
    activation_time_constant: float = 0.015
    deactivation_time_constant: float = 0.06
    fiber_damping: float = 0.0
    ignore_passive_fiber_force: bool = False
    active_force_width_scale: float = 1.0
    passive_fiber_strain_at_one_norm_force: float = 0.6
    tendon_strain_at_one_norm_force: float = 0.049

    def _make_curves(self) -> Curves:
        curves = muscle_curves.de_groote_curves(
            self.active_force_width_scale,
            self.passive_fiber_strain_at_one_norm_force,
            self.tendon_strain_at_one_norm_force,
        )
        if self.ignore_passive_fiber_force:
            return replace(curves, passive=Curve(curves.passive.knots * (1, 0, 0)))
        return curves

    @property
    def damping(self) -> float:
        return self.fiber_damping


@dataclass(frozen=True)
class ActiveForceLengthCurve:
    min_norm_active_fiber_length: float = 0.4441
    transition_norm_fiber_length: float = 0.73
    max_norm_active_fiber_length: float = 1.8123
    shallow_ascending_slope: float = 0.8616
    minimum_value: float = 0.1


@dataclass(frozen=True)
class ForceVelocityCurve:
    concentric_slope_at_vmax: float = 0.0
    concentric_slope_near_vmax: float = 0.25
    isometric_slope: float = 5.0
    eccentric_slope_near_vmax: float = 0.15
    eccentric_slope_at_vmax: float = 0.0
    max_eccentric_velocity_force_multiplier: float = 1.4
    concentric_curviness: float = 0.6
    eccentric_curviness: float = 0.9


@dataclass(frozen=True)
class FiberForceLengthCurve:
    """A stiffness of None follows from the strains."""

    strain_at_zero_force: float = 0.0
    strain_at_one_norm_force: float = 0.7
    stiffness_at_low_force: float | None = None
    stiffness_at_one_norm_force: float | None = None
    curviness: float | None = None


@dataclass(frozen=True)
class TendonForceLengthCurve:
    """A stiffness of None follows from the strain."""

    strain_at_one_norm_force: float = 0.049
    stiffness_at_one_norm_force: float | None = None
    norm_force_at_toe_end: float | None = None
    curviness: float | None = None


@dataclass(frozen=True, kw_only=True)
class Millard2012EquilibriumMuscle(Muscle):
    minimum_activation: float = 0.01
    activation_time_constant: float = 0.01
    deactivation_time_constant: float = 0.04
    fiber_damping: float = 0.1
    active_force_length: ActiveForceLengthCurve = ActiveForceLengthCurve()
    force_velocity: ForceVelocityCurve = ForceVelocityCurve()
    fiber_force_length: FiberForceLengthCurve = FiberForceLengthCurve()
    tendon_force_length: TendonForceLengthCurve = TendonForceLengthCurve()

    def _make_curves(self) -> Curves:
        *active, floor = vars(self.active_force_length).values()
        *slopes, max_eccentric_force, concentric, eccentric = vars(self.force_velocity).values()
        # Only an undamped fibre on an elastic tendon needs curves that never reach zero.
        if self.damping or self.has_rigid_tendon:
            floor = slopes[0] = slopes[4] = 0.0
        slack, strain, *fiber = vars(self.fiber_force_length).values()
        stretch, *tendon = vars(self.tendon_force_length).values()
        return Curves(
            muscle_curves.millard_active(*active, floor),
            muscle_curves.millard_velocity(
                tuple(slopes), max_eccentric_force, (concentric, eccentric)
            ),
            muscle_curves.millard_passive(
                slack, strain, *_fill(fiber, 0.2, 2 / (strain - slack), 0.75)
            ),
            muscle_curves.millard_tendon(stretch, *_fill(tendon, 1.375 / stretch, 2 / 3, 0.5)),
        )

    @property
    def damping(self) -> float:
        return self.fiber_damping if self.fiber_damping >= _MIN_DAMPING else 0.0

    @property
    def min_fiber_length(self) -> float:
        active = self.active_force_length.min_norm_active_fiber_length
        return max(super().min_fiber_length, active * self.optimal_fiber_length)


def _fill(values: list[float | None], *defaults: float) -> list[float]:
    return [default if x is None else x for x, default in zip(values, defaults, strict=True)]
