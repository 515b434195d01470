"""The models that users build controllers on, against the nonlinear propagator."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import geo_mpc
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M


def flown_day(changes, burn):
    simulator = geo_mpc.Simulator(geo_mpc.load_scenario("ideal_wide", {"mission.days": 2, **changes}))
    before = simulator.situation
    thruster = simulator.scenario.thrusters[2]
    simulator.step(geo_mpc.Decision([geo_mpc.Burn(thruster.name, 0, DAY_S, burn)], DAY_S))
    acceleration_mps2 = np.array(thruster.direction_rtn) * burn / before.state.mass_kg
    return simulator, before, acceleration_mps2


def test_the_relative_state_moves_as_clohessy_and_wiltshire_say():
    initial = {"eccentricity_vector": [1e-4, -2e-4], "inclination_vector_deg": [0.02, 0.03], "drift_deg_per_day": 0.01}
    simulator, before, acceleration_mps2 = flown_day({"forces": {"preset": "two_body"}, "initial": initial}, 1e-3)
    A, B = geo_mpc.models.clohessy_wiltshire(DAY_S)
    after = simulator.situation.relative_state
    error = A @ before.relative_state + B @ acceleration_mps2 - after
    # What is left is of second order: offsets of 30 km, squared over the radius, times the 19 radians of a day's drift.
    assert abs(after[:3]).min() > 1000 and abs(error[:3]).max() < 400 and abs(error[3:]).max() < 0.002
    last = simulator.result().trajectory.iloc[-1]
    assert np.degrees(after[1:3] / GEO_RADIUS_M) == pytest.approx(
        [last.longitude_offset_deg, last.latitude_deg], abs=2e-4
    )


@pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
def test_gausss_equations_give_the_propagators_flight_through_an_eclipse_on_an_inclined_orbit():
    initial = {"eccentricity_vector": [2e-3, 1e-3], "inclination_vector_deg": [12.0, 5.0]}
    changes = {"mission.start": "2025-03-20T00:00:00Z", "forces": {"preset": "standard"}, "initial": initial}
    simulator, before, acceleration_mps2 = flown_day(changes, 1e-3)
    model = geo_mpc.nonlinear_model(simulator.scenario)

    def rates(time_s, x):
        return model.rates(x, acceleration_mps2, model.parameters(time_s)).full().ravel()

    final = solve_ivp(rates, (0, DAY_S), before.offsets, rtol=1e-9, atol=1e-12, max_step=1800).y[:, -1]
    assert GEO_RADIUS_M * abs(final - simulator.situation.offsets).max() < 0.5
    last = simulator.result().trajectory.iloc[-1]
    angles_deg = np.degrees(model.outputs(final, model.parameters(DAY_S)).full().ravel())
    assert angles_deg == pytest.approx([last.longitude_offset_deg, last.latitude_deg], abs=1e-6)


def test_the_derivatives_are_finite_in_sunlight_penumbra_and_umbra():
    scenario = geo_mpc.load_scenario("electric", {"mission.start": "2025-03-20T00:00:00Z", "initial": None})
    model = geo_mpc.nonlinear_model(scenario)
    x = ca.SX.sym("x", 6)
    p = ca.SX.sym("p", model.rates.size1_in("p"))
    derivatives = ca.Function("derivatives", [x, p], [*ca.hessian(ca.sum1(model.rates(x, [0, 0, 0], p)), x)])
    for values in derivatives(np.zeros(6), model.parameters(np.arange(21 * 3600, 24 * 3600, 60))):
        assert np.isfinite(values.full()).all()
    with pytest.raises(geo_mpc.InputError, match="times_s"):
        model.parameters([np.nan])
