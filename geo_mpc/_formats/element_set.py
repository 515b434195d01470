"""An SGP4 element set: its states, the osculating orbit that follows them, and its typical error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M, HOUR_S
from geo_mpc._core.errors import InputError
from geo_mpc._formats.covariance import Covariance
from geo_mpc._formats.least_squares import elements_at, fit_positions
from geo_mpc._formats.partials import state_partials
from geo_mpc._physics.elements import to_cartesian, to_elements
from geo_mpc._physics.frames import gcrf_transforms
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State

FIT_DAYS = 14.0
# An OMM's keywords for the elements, in the order of ElementSet.elements, with their units.
ELEMENT_UNITS = {
    "MEAN_MOTION": "rev/day",
    "ECCENTRICITY": "",
    "INCLINATION": "deg",
    "RA_OF_ASC_NODE": "deg",
    "ARG_OF_PERICENTER": "deg",
    "MEAN_ANOMALY": "deg",
}

_MJD_OF_SGP4_DAY_ZERO = 33281
_MAX_TURNS = 100  # An angle beyond this has lost its decimal mark.
_SAMPLE_S = 4 * HOUR_S
_MIN_SAMPLES = 7
_SGP4_LOW_INCLINATION_RAD = math.radians(3.0)

# The median longitude error after a week, by the days fitted. docs/orbits.md has the evidence.
_WEEK_ERROR_DEG = {0.0: 0.061, 7.0: 0.019, 14.0: 0.015}
_MEDIAN_OVER_SIGMA = 0.6745
# Assumed one-sigma errors at the epoch. The semi-major axis accounts for the rest of the week's error.
_LONGITUDE_SIGMA_RAD = math.radians(0.004)
_ECCENTRICITY_SIGMA = 2e-5
_INCLINATION_SIGMA_RAD = math.radians(0.007)


@dataclass(frozen=True)
class ElementSet:
    epoch: Epoch
    elements: Sequence[float]
    """Mean motion (rad/s), eccentricity, inclination, node, argument of perigee and mean anomaly (rad)."""
    properties: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        motion_radps, eccentricity, inclination_rad, *angles_rad = self.elements
        turns_a_day = motion_radps * DAY_S / math.tau
        if not (0 < turns_a_day < 20 and 0 <= eccentricity < 1 and 0 <= inclination_rad <= math.pi):
            raise InputError("MEAN_MOTION, ECCENTRICITY or INCLINATION is out of range. Use rev/day and degrees.")
        if max(map(abs, angles_rad)) > _MAX_TURNS * math.tau:
            raise InputError(f"an angle is over {_MAX_TURNS} turns. Check its decimal mark.")

    def states(self, times_s: Array) -> Array:
        """SGP4's GCRF states, at seconds after the epoch."""
        satellite = self._satellite()
        teme_km = []
        for time_s in times_s:
            fault, position_km, velocity_kmps = satellite.sgp4_tsince(time_s / 60)
            if fault:
                raise InputError(f"SGP4 cannot use these elements: {SGP4_ERRORS[fault]}. Check them.")
            teme_km.append(position_km + velocity_kmps)
        return np.vecdot(gcrf_transforms("TEME", self.epoch, times_s), 1e3 * np.array(teme_km)[:, None])

    def fitted_state(self, propagator: Propagator, mass_kg: float, fit_days: float) -> Array:
        """The GCRF state at the epoch of the coast that follows SGP4 over the days before it.

        SGP4 lacks the short-period lunisolar terms, so its own state is about a kilometre off in semi-major
        axis. Its positions are good over the days of tracking that the set was made from.
        """
        span_s = round(fit_days * DAY_S)
        count = max(math.ceil(span_s / _SAMPLE_S) + 1, _MIN_SAMPLES)
        before_s = np.linspace(-span_s, 0.0, count).round()
        states = self.states(before_s)
        if span_s == 0:
            return states[-1]
        times_s = before_s + (self.epoch - propagator.sky.epoch)
        solution = fit_positions(
            propagator, State.from_cartesian(times_s[0], states[0], mass_kg), times_s, states[:, :3]
        )
        if not solution.converged:
            raise InputError("no orbit could be fitted to SGP4. Check the elements, or set initial.fit_days = 0.")
        first = State(times_s[0], solution.parameters, mass_kg)
        elements = elements_at(propagator, first, times_s)[-1]
        if self.elements[2] < _SGP4_LOW_INCLINATION_RAD:
            # There SGP4 leaves out the turning of the node by the Sun and Moon (Vallado et al. 2006), so the plane
            # that it gives for earlier days is no coast's, and a fit to them can be 0.015° off at the epoch.
            elements = elements.copy()
            elements[STATE.inclination] = to_elements(states[-1])[STATE.inclination]
        return to_cartesian(elements)

    def _satellite(self) -> Satrec:
        motion_radps, eccentricity, inclination_rad, *angles_rad = self.elements
        # At low inclination SGP4 goes wrong with a node outside one turn.
        node_rad, perigee_rad, anomaly_rad = (angle_rad % math.tau for angle_rad in angles_rad)
        day = float(self.epoch.mjd_utc(0.0)) - _MJD_OF_SGP4_DAY_ZERO
        no_drag = (0.0, 0.0, 0.0)  # There is no air at this height.
        elements = (eccentricity, perigee_rad, inclination_rad, anomaly_rad, 60 * motion_radps, node_rad)
        satellite = Satrec()
        satellite.sgp4init(WGS72, "i", 0, day, *no_drag, *elements)
        return satellite


def require_sgp4(theory: str, ephemeris_type: str, frame: str = "") -> None:
    """Raise unless the elements are SGP4's. A blank field is taken to say so."""
    theory = "SGP4-XP" if ephemeris_type == "4" else theory.upper()
    if theory not in ("", "SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"):
        raise InputError(f"the mean element theory {theory} is not supported. Give SGP4 elements, an OPM or an OEM.")
    if frame and not frame.upper().startswith("TEME"):
        raise InputError(f"REF_FRAME is {frame}, but SGP4 elements are in TEME. Check where the file came from.")


def week_error_deg(fit_days: float) -> float:
    """The median error in longitude after a week."""
    return float(np.interp(fit_days, list(_WEEK_ERROR_DEG), list(_WEEK_ERROR_DEG.values())))


def typical_covariance(epoch: Epoch, state: Array, fit_days: float) -> Covariance:
    """Independent errors in the elements, which together give the week's error in longitude."""
    week_sigma_rad = math.radians(week_error_deg(fit_days)) / _MEDIAN_OVER_SIGMA
    # δlongitude = δλ + 2 (δex sin λ - δey cos λ) - 1.5 n t δa / a
    drift_sigma_rad = math.sqrt(week_sigma_rad**2 - _LONGITUDE_SIGMA_RAD**2 - (2 * _ECCENTRICITY_SIGMA) ** 2)
    a_sigma_m = GEO_RADIUS_M * drift_sigma_rad / (1.5 * EARTH_RATE_RADPS * 7 * DAY_S)
    h_sigma = _INCLINATION_SIGMA_RAD / 2
    sigmas = np.array([a_sigma_m, _ECCENTRICITY_SIGMA, _ECCENTRICITY_SIGMA, h_sigma, h_sigma, _LONGITUDE_SIGMA_RAD])
    return Covariance(epoch, state, state_partials(to_elements(state)) * sigmas)
