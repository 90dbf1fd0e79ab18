"""The sign and the unit of the wheels."""

from dataclasses import replace

from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.wheels.checks import explained, measure_factors

_MEMORY_NS = 30 * 10**9


def check_wheels(evidence: Evidence, case: Case) -> Repair | None:
    if evidence.wheels is None or None not in case.wheel_divisors:
        return None
    factors = measure_factors(evidence.wheels, evidence.imu_under(case.calibration, _MEMORY_NS))
    divisors, faults = list(case.wheel_divisors), []
    for channel, factor in enumerate(factors):
        if factor is not None and divisors[channel] is None:
            divisors[channel], found = explained(channel, factor, factors[1 - channel] or divisors[1 - channel])
            faults += found
    return Repair("wheels", replace(case, wheel_divisors=tuple(divisors)), faults)
