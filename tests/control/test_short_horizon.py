"""The short horizon: its prediction, its two forms, and its lexicographic order."""

from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from planner_cases import box, first_horizon, load, search_of

import geo_mpc
from geo_mpc._control.mpc.lexicographic import dilated
from geo_mpc._control.mpc.short_horizon.prediction import Prediction
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_SPEED_MPS, HOUR_S
from geo_mpc._core.solvers.sparse import solve_sparse
from geo_mpc._scenario.burns import thrust_spans
from geo_mpc._scenario.scenario import initial_state, nominal_propagator
from geo_mpc.models._equinoctial import Equinoctial
from geo_mpc.models._transitions import Transitions
from geo_mpc.problem._chance import NO_IMPULSES
from geo_mpc.problem._limits import Allowance
from geo_mpc.problem._sparse_form import SparseForm

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")

LEAK_S = 5 * HOUR_S


class WithLeakyIntegrator(Equinoctial):
    """Adds a seventh state, for which  v h' = u_N - v h / τ."""

    layout = SimpleNamespace(size=7)

    def propagated(self, states, elapsed_s):
        return self._leaked(super().propagated(states, elapsed_s), elapsed_s)

    def adjoint(self, gradients, elapsed_s):
        return self._leaked(super().adjoint(gradients, elapsed_s), elapsed_s)

    def impulse_response(self, phase_rad, elapsed_s, inclination):
        return self._extended(super().impulse_response(phase_rad, elapsed_s, inclination), np.exp(elapsed_s / LEAK_S))

    def response_integral(self, phase_rad, elapsed_s, inclination):
        six = super().response_integral(phase_rad, elapsed_s, inclination)
        return self._extended(six, LEAK_S * np.exp(elapsed_s / LEAK_S))

    def _leaked(self, values, elapsed_s):
        values[..., 6] *= np.exp(-elapsed_s / LEAK_S)
        return values

    def _extended(self, six, by_normal):
        return np.concatenate([six, np.outer(by_normal, [0, 0, 1])[:, None] / GEO_SPEED_MPS], axis=1)


def day_of(model_class):
    scenario = geo_mpc.load_scenario("electric")
    model = model_class(nominal_propagator(scenario), scenario.station.longitude_rad, 3500.0)
    nodes_s = np.arange(25) * HOUR_S
    return Prediction(model, nodes_s, 0.7 + EARTH_RATE_RADPS * nodes_s, np.zeros(2))


def sparse_form(problem):
    edges_s = np.intersect1d(problem.intervals.end_s, problem.nodes_s)
    stages_s = np.unique([0.0, *edges_s[::6], problem.nodes_s[-1]])
    return SparseForm(replace(problem, transitions=Transitions(problem.model, problem.nodes_s)), stages_s)


def random_spans(count=5):
    rng = np.random.default_rng(0)
    return np.sort(rng.uniform(0, DAY_S, (count, 2))), rng.normal(0, 1e-4, (count, 3))


@pytest.mark.parametrize("name", ["electric", "inclined_electric"])
def test_the_prediction_of_a_week_of_burns_is_within_100_m_of_the_nonlinear_propagator(name):
    scenario = load(name, 7)
    horizon = first_horizon(scenario)
    prediction = horizon.prediction
    rng = np.random.default_rng(1)
    burns = [
        geo_mpc.Burn(thruster.name, rng.uniform(0, 6 * DAY_S), 0.03 * 3500 / thruster.thrust_n, thruster.thrust_n)
        for thruster in scenario.thrusters
    ]
    directions = np.array([thruster.direction_rtn for thruster in scenario.thrusters])
    edges_s = np.array([(burn.start_s, burn.end_s) for burn in burns])
    forced_mps = prediction.forced_mps(
        prediction.of_spans(edges_s, directions * horizon.actuators.accelerations_mps2[:, None])
    )
    flown = nominal_propagator(scenario).fly(
        initial_state(scenario), 7 * DAY_S, thrust_spans(burns, scenario.thrusters)
    )
    nodes_s = prediction.nodes_s
    true_mps = GEO_SPEED_MPS * prediction.model.offsets(nodes_s, flown.elements_at(nodes_s))
    assert abs(forced_mps).max() / EARTH_RATE_RADPS > 4000
    assert abs(prediction.free_mps + forced_mps - true_mps).max() / EARTH_RATE_RADPS < 100


def test_a_model_with_a_seventh_state_is_predicted_without_any_special_case():
    seven = day_of(WithLeakyIntegrator)
    six = day_of(Equinoctial)
    edges_s, rtn_mps2 = random_spans()
    states_mps = seven.forced_mps(seven.of_spans(edges_s, rtn_mps2))
    assert states_mps[:, :6] == pytest.approx(six.forced_mps(six.of_spans(edges_s, rtn_mps2)))
    since_start_s, since_end_s = np.maximum(seven.nodes_s[:, None] - edges_s.T[:, None], 0.0)
    expected_mps = LEAK_S * (np.exp(-since_end_s / LEAK_S) - np.exp(-since_start_s / LEAK_S)) @ rtn_mps2[:, 2]
    assert states_mps[:, 6] == pytest.approx(expected_mps)


@pytest.mark.parametrize("model_class", [Equinoctial, WithLeakyIntegrator])
def test_sensitivities_and_impulses_are_the_derivatives_of_the_forced_response(model_class):
    prediction = day_of(model_class)
    edges_s, rtn_mps2 = random_spans()
    response = prediction.of_spans(edges_s, rtn_mps2)
    nodes = np.arange(25)
    gradients = np.random.default_rng(1).normal(size=(25, prediction.model.layout.size))
    each = [np.vecdot(gradients, prediction.forced_mps(response, amounts)) for amounts in np.eye(5)]
    assert prediction.sensitivities(response, nodes, gradients) == pytest.approx(np.transpose(each), abs=1e-10)

    later, earlier = (prediction.forced_mps(prediction.of_spans(edges_s + s, rtn_mps2)) for s in (0.5, -0.5))
    by_delay = prediction.forced_mps(prediction.of_impulses(edges_s, np.stack([-rtn_mps2, rtn_mps2], axis=1)))
    assert by_delay == pytest.approx(later - earlier, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "changes", "tolerance"),
    [
        ("ideal_wide", box(0.005), 0.003),
        ("electric", box(0.006), 0.003),
        ("ideal_wide", {"station.max_eccentricity": 2e-5}, 0.03),  # The sparse form holds a circle by turning squares.
    ],
)
def test_the_condensed_and_the_sparse_form_have_the_same_optimum(name, changes, tolerance):
    horizon = first_horizon(load(name, 8, changes | {"controller.horizon_days": 3}))
    problem = horizon.problem(None)
    condensed = search_of(horizon, problem).relaxed()
    form = sparse_form(problem)
    solution = solve_sparse(form.programme, 1e-7)
    assert condensed.delta_v_mps.sum() > 0.05 and not condensed.violation_mps.any()
    assert form.programme.cost @ solution.x == pytest.approx(condensed.cost, rel=tolerance)


def test_cutting_planes_reach_the_optimum_of_the_second_order_cone():
    errors = {"errors.thrust_noise": 0.05, "errors.orbit.semi_major_axis_m": 10, "controller.slot_s": 7200}
    horizon = first_horizon(load("ideal_wide", 2, box(0.005) | errors), node_s=3600.0, narrow_node_s=3600.0)
    problem = horizon.problem(None)
    intervals, rows, limits, chance = problem.intervals, problem.rows, problem.limits, problem.chance
    prediction = horizon.prediction
    rtn_mps2 = problem.actuators.directions[intervals.thruster] / intervals.length_s[:, None]
    response = prediction.of_spans(np.column_stack([intervals.start_s, intervals.end_s]), rtn_mps2)
    units = np.eye(len(intervals))
    effects = np.array([np.vecdot(rows.G[:, :, 0], prediction.forced_mps(response, unit)) for unit in units])
    free_mps = rows.deviations_mps(prediction.free_mps)[..., 0]
    quiet_mps = chance.components_mps(NO_IMPULSES)
    noise = np.array([chance.components_mps(intervals.impulses.scaled(unit)) - quiet_mps for unit in units])

    delta_v = cp.Variable(len(intervals), nonneg=True)
    scale = cp.Parameter(nonneg=True)
    cost = problem.interval_costs @ delta_v
    constraints = [delta_v <= intervals.max_mps]
    for c in range(len(rows.constraints)):
        weights = np.concatenate([limits.slack_weights[:, c], chance.weights[:, c]])
        slack = cp.Variable(weights.shape, nonneg=True)
        cost += cp.sum(cp.multiply(weights, slack))
        components = cp.vstack([quiet_mps[c, :, k] + delta_v @ noise[:, c, :, k] for k in range(quiet_mps.shape[-1])])
        margin = scale * cp.multiply(chance.sigmas[c], cp.norm(components, axis=0))
        needed = cp.pos(margin - cp.sum(slack[2:], axis=0)) - slack[0] - slack[1]
        distance = cp.abs(free_mps[c] + delta_v @ effects[:, c])
        constraints += [slack[0] <= limits.margins_mps[0, c], slack[2:-1] <= chance.parts_mps[:, c]]
        constraints.append(distance + needed[limits.blocks.of_node] <= limits.tightened_mps[c])
    cone = cp.Problem(cp.Minimize(cost), constraints)

    def optimum(margin_scale):
        scale.value = margin_scale
        return cone.solve(solver="CLARABEL")

    # The planes lie inside the cone, and follow it to within the tolerance.
    exact, loose = optimum(1.0), optimum(1 / (1 + chance.TOLERANCE))
    assert loose - 1e-3 < search_of(horizon, problem).relaxed().cost < exact + 1e-3
    none = 0 * chance.execution.offset
    without_burn_errors = replace(chance, execution=replace(chance.execution, offset=none, growth_ps=none), tangents={})
    assert search_of(horizon, replace(problem, chance=without_burn_errors)).relaxed().cost < loose - 1e-2


@pytest.mark.parametrize("priority", [2, -1])
def test_a_higher_priority_prevails_however_many_constraints_oppose_it(priority):
    def target(name, centre, priority):
        return geo_mpc.StateConstraint(
            name, "ix", 2e-5, centre=centre, during_s=[(2 * DAY_S, 3 * DAY_S)], priority=priority
        )

    # A weighted sum would always side with the two, whichever priority they had.
    constraints = [target("one", 1e-4, priority), target("two", -1e-4, 0), target("three", -1e-4, 0)]
    run = geo_mpc.simulate(load("ideal_wide", 3), constraints=constraints)
    assert set(run.excursions.axis) == ({"two", "three"} if priority > 0 else {"one"})


@pytest.fixture(scope="module")
def outside():
    return first_horizon(load("ideal_wide", 3, {"initial": None, "initial.longitude_deg": 60.2}))


@pytest.mark.parametrize("weight", [3e2, 3e5])
def test_the_allowance_is_a_hard_limit_whatever_the_weight_on_violations(outside, weight):
    problem = outside.problem(None)
    limits = replace(problem.limits, limit_mps=problem.rows.radius_mps, violation_weights=np.full(2, weight))
    unlimited = replace(problem, limits=limits, allowances=())
    allowance = Allowance(np.ones(len(problem.actuators), dtype=bool), np.array([[0, 3 * DAY_S]]), 0.6)
    limited = replace(unlimited, allowances=[allowance])
    assert search_of(outside, unlimited).relaxed().delta_v_mps.sum() > 1.5
    assert search_of(outside, limited).best().impulses.delta_v_mps.sum() < 0.6 + 1e-4
    form = sparse_form(limited)
    assert form.delta_v_mps(solve_sparse(form.programme, 1e-6)).sum() == pytest.approx(0.6, abs=1e-3)


def test_a_violation_is_admitted_a_little_earlier_and_later_than_it_is_needed():
    assert dilated(np.array([[0, 0, 5, 1, 0, 0, 0]]), 1, 2).tolist() == [[0, 5, 5, 5, 5, 1, 0]]
