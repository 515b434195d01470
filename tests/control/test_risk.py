"""The covariance analysis and the probability of leaving the box, against closed forms and a linear Monte Carlo."""

import numpy as np
import pytest
from planner_cases import FAULTS, box, load
from scipy.stats import binom, norm

import geo_mpc
from geo_mpc._applications.runs.risk import risk_keys
from geo_mpc._control.navigation.dispersion import CovarianceAnalysis, largest_deviation, missed_fraction
from geo_mpc._control.navigation.filter import Filter
from geo_mpc._control.navigation.risk import SpanRisk, exit_probability, missed_patterns, required_radius, span_risks
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_SPEED_MPS, HOUR_S, YEAR_S
from geo_mpc._scenario.scenario import initial_state, nominal_propagator
from geo_mpc.models._equinoctial import Equinoctial
from geo_mpc.problem._constraints import state_constraints
from geo_mpc.problem._problem import ConstraintRows

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")

MEAN_LONGITUDE = geo_mpc.StateConstraint("mean longitude", "mean_longitude", 1e-3)
LONGITUDE = geo_mpc.StateConstraint("longitude", "longitude", np.radians(0.05))


def chemical(days, **errors):
    """Its West thruster pushes exactly along the track, and its South thruster along the orbit normal."""
    return load("chemical_any_day", days, {"errors": errors})


def burn(scenario, thruster, time_s, delta_v_mps):
    thrust_n = scenario.thrusters[0].thrust_n
    duration_s = delta_v_mps * scenario.spacecraft.mass_kg / thrust_n
    return geo_mpc.Burn(thruster, time_s - duration_s / 2, duration_s, thrust_n)


def analyse(scenario, constraints, burns=(), correcting=()):
    state = initial_state(scenario)
    model = Equinoctial(nominal_propagator(scenario), scenario.station.longitude_rad, state.mass_kg)
    rows = ConstraintRows.on_grid(model, constraints, np.arange(0.0, scenario.duration_s + 1, HOUR_S))
    return CovarianceAnalysis(scenario, None, state, model, rows, burns, (), correcting)


def steady_span(mean_deg, sigma_deg):
    radius_mps, sigma_mps, mean_mps = GEO_SPEED_MPS * np.radians([[0.05], [sigma_deg], [mean_deg]])
    return SpanRisk(LONGITUDE, np.zeros(1), radius_mps, sigma_mps, mean_mps[None], np.ones(1))


@pytest.mark.parametrize("key", ["thrust_noise", "thrust_bias"])
def test_the_error_of_an_along_track_burn_drifts_at_three_times_its_size(key):
    scenario = chemical(14, **{key: 0.02})
    analysis = analyse(scenario, [MEAN_LONGITUDE], [burn(scenario, "West", 1.01 * DAY_S, 0.07)])
    expected_m = 3 * 0.02 * 0.07 * np.maximum(analysis.rows.nodes_s - 1.01 * DAY_S, 0.0)
    assert analysis.deviations_mps()[0] / EARTH_RATE_RADPS == pytest.approx(expected_m, rel=1e-3, abs=2)


@pytest.mark.parametrize(("key", "power"), [("thrust_noise", 0.5), ("thrust_bias", 1.0)])
def test_noise_adds_in_quadrature_over_burns_and_bias_adds_linearly(key, power):
    scenario = chemical(5, **{key: 0.02})
    burns = [burn(scenario, "West", (day + 0.4) * DAY_S, 0.1) for day in range(4)]
    analysis = analyse(scenario, [geo_mpc.StateConstraint("height", "semi_major_axis", 1e-3)], burns)
    assert analysis.deviations_mps()[0, -1] == pytest.approx(2 * 0.02 * 0.1 * 4**power, rel=1e-3)


def test_an_error_of_the_semi_major_axis_drifts_at_one_and_a_half_times_the_mean_motion():
    analysis = analyse(chemical(14, orbit={"semi_major_axis_m": 10}), [MEAN_LONGITUDE])
    expected_m = 1.5 * EARTH_RATE_RADPS * 10 * analysis.rows.nodes_s
    assert analysis.deviations_mps()[0] / EARTH_RATE_RADPS == pytest.approx(expected_m, rel=1e-3, abs=0.2)


@pytest.mark.parametrize("hour", [3.5, 6.5, 9.5])
def test_a_vector_constraint_sees_the_whole_error_whichever_way_it_points(hour):
    scenario = chemical(1, thrust_noise=0.02)
    circle = geo_mpc.StateConstraint("inclination", ("ix", "iy"), 1e-3)
    analysis = analyse(scenario, [circle], [burn(scenario, "South", hour * HOUR_S, 1.0)])
    assert analysis.deviations_mps()[0, -1] == pytest.approx(0.02, rel=1e-3)


def test_the_largest_deviation_is_the_root_of_the_largest_eigenvalue():
    factors = np.random.default_rng(0).normal(size=(50, 2, 2))
    covariances = factors @ factors.mT
    assert largest_deviation(covariances) ** 2 == pytest.approx(np.linalg.eigvalsh(covariances)[:, -1])


def test_the_filters_covariance_grows_by_the_noise_of_a_burn():
    def variance_mps2(noise):
        scenario = chemical(1, thrust_noise=noise, position_m=10)
        kalman = Filter(scenario, initial_state(scenario))
        kalman.predict(DAY_S, [burn(scenario, "West", DAY_S / 2, 0.1)])
        return kalman.filter_state.covariance[0, 0]

    # An along-track impulse changes the semi-major axis, times the mean motion, by twice its size.
    assert variance_mps2(0.05) - variance_mps2(0.0) == pytest.approx((2 * 0.05 * 0.1) ** 2, rel=1e-3)


def test_an_error_lasts_until_the_thrust_of_the_constraints_axis_is_next_allowed():
    scenario = load(FAULTS / "chem_calendar.toml", 20)
    constraints = [geo_mpc.StateConstraint(axis, "ex", 1e-3, axis=axis) for axis in ("east_west", "north_south")]
    analysis = analyse(scenario, constraints, correcting=scenario.thrusters)
    assert [np.unique(since_s / DAY_S).tolist() for since_s in analysis.spans.since_s] == [[0, 3, 17], [0, 1, 15]]


@pytest.mark.parametrize(("name", "span_days"), [(FAULTS / "chem_calendar.toml", 14.5), ("electric_errors", 1.5)])
@pytest.mark.parametrize("risk", [0.001, 0.05])
def test_the_risk_of_a_year_is_shared_among_its_open_loop_spans_and_the_constraints(name, span_days, risk):
    scenario = load(name, 20, {"controller.risk": risk})
    analysis = analyse(scenario, state_constraints(scenario), correcting=scenario.thrusters)
    assert analysis.longest_s / DAY_S == pytest.approx([span_days] * 2)
    assert (2 * norm.sf(analysis.sigmas) * YEAR_S / (span_days * DAY_S)).sum() == pytest.approx(risk)


@pytest.mark.parametrize(("count", "probability"), [(0, 0.1), (1, 0.1), (6, 0.05), (20, 0.2)])
def test_patterns_of_missed_burns_have_binomial_probabilities(count, probability):
    patterns, weights = missed_patterns(np.full(count, probability))
    by_misses = np.bincount(patterns.sum(axis=1).astype(int), weights, count + 1)
    assert by_misses == pytest.approx(binom.pmf(np.arange(count + 1), count, probability), abs=1e-8)
    assert weights @ patterns == pytest.approx(np.full(count, probability), rel=0.2)


@pytest.mark.parametrize("probability", [1e-6, 0.01, 0.1])
def test_the_burns_that_may_be_missed_are_the_binomial_quantile_at_the_stated_risk(probability):
    errors = {"errors.missed_burn_probability": probability, "errors.estimate_every_days": 7}
    scenario = load("electric_errors", 20, errors)
    analysis = analyse(scenario, state_constraints(scenario), correcting=scenario.thrusters)
    quantile = binom.isf(analysis.span_risks[1], 8, probability)
    # Electric thrusters always keep room in longitude for one miss.
    assert missed_fraction(analysis, scenario.thrusters) * 8 == pytest.approx([max(quantile, 1), quantile])


@pytest.mark.parametrize(("missed", "half_width_deg"), [(0.0, 0.03), (0.0, 0.04), (0.1, 0.08)])
def test_the_exit_probability_agrees_with_a_linear_monte_carlo(missed, half_width_deg):
    errors = {"thrust_noise": 0.05, "thrust_bias": 0.03, "orbit": {"semi_major_axis_m": 30, "along_track_m": 500}}
    scenario = chemical(10, missed_burn_probability=missed, **errors)
    times_s = np.array([0.6, 2.6, 4.6]) * DAY_S
    radius_rad = np.radians(half_width_deg)
    constraint = geo_mpc.StateConstraint("longitude", "longitude", radius_rad)
    analysis = analyse(scenario, [constraint], [burn(scenario, "West", time_s, 0.05) for time_s in times_s])
    angle_rad = EARTH_RATE_RADPS * analysis.rows.nodes_s
    nominal_mps = GEO_SPEED_MPS * np.radians(0.01 * np.sin(angle_rad) + 0.01 * angle_rad / angle_rad[-1])
    spans = list(span_risks(analysis, np.stack([nominal_mps, 0 * nominal_mps], axis=-1)[None]))

    # The along-track solutions of Clohessy and Wiltshire (1960), times the mean motion.
    rng = np.random.default_rng(0)
    runs = 8000
    gains = (1 + rng.normal(0, 0.03, (runs, 1))) * (1 + rng.normal(0, 0.05, (runs, 3)))
    gains *= rng.random((runs, 3)) >= missed
    since_rad = np.maximum(angle_rad - EARTH_RATE_RADPS * times_s[:, None], 0.0)
    paths_mps = nominal_mps + 0.05 * (gains - 1) @ (4 * np.sin(since_rad) - 3 * since_rad)
    paths_mps += EARTH_RATE_RADPS * (rng.normal(0, 500, (runs, 1)) - 1.5 * angle_rad * rng.normal(0, 30, (runs, 1)))
    sampled = (abs(paths_mps).max(axis=1) > GEO_SPEED_MPS * radius_rad).mean()
    assert 0.01 < sampled < 0.5
    assert exit_probability(spans) == pytest.approx(sampled, abs=4 * np.sqrt(sampled / runs))


def test_spans_are_independent_and_each_has_two_gaussian_tails():
    each = norm.sf(0.05, 0.01, 0.02) + norm.cdf(-0.05, 0.01, 0.02)
    assert exit_probability([steady_span(0.01, 0.02)] * 3) == pytest.approx(1 - (1 - each) ** 3)


def test_the_required_box_and_the_envelope_are_gaussian_quantiles():
    span = steady_span(0.04, 0.01)
    quantile_deg = 0.04 + 0.01 * norm.isf(0.01)
    assert np.degrees(required_radius([span], 0.01)) == pytest.approx(quantile_deg, rel=1e-3)
    assert np.degrees(span.envelope_mps(0.01) / GEO_SPEED_MPS) == pytest.approx([quantile_deg], rel=1e-3)
    keys, sentence = risk_keys(geo_mpc.load_scenario("electric_errors"), [span], YEAR_S)
    assert keys == {
        "exit_probability": pytest.approx(norm.sf(1)),
        "risk_met": False,
        "required_longitude_half_width_deg": 0.064,
        "required_latitude_half_width_deg": None,
    }
    assert "16%" in sentence and "±0.064° in longitude" in sentence


def test_the_stated_risk_is_for_a_year_so_a_shorter_flight_is_allowed_less():
    scenario = geo_mpc.load_scenario("electric_errors")
    span = steady_span(0.05 - 0.005 * norm.isf(0.005), 0.005)
    assert [risk_keys(scenario, [span], years * YEAR_S)[0]["risk_met"] for years in (0.6, 0.4)] == [True, False]


@pytest.mark.parametrize("missed", [0.0, 0.05])
def test_the_exit_probability_does_not_depend_on_the_errors_that_are_drawn(missed):
    changes = box(0.012) | {"errors.missed_burn_probability": missed}
    one, other = (geo_mpc.simulate(load("electric_errors", 4, changes | {"errors.seed": s})).summary for s in (1, 2))
    assert one["delta_v_mps"] != other["delta_v_mps"]
    assert 0 < one["exit_probability"] == other["exit_probability"] < 1
