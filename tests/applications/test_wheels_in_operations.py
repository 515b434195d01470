"""Steering and the wheels' momentum outside the planner: files, chained plans, fits, reports, layouts and budgets."""

import math
import re
import warnings

import ccsds_ndm
import numpy as np
import pytest

import geo_mpc
from geo_mpc import Burn, GeoMpcWarning, InputError, load_scenario
from geo_mpc._applications.estimation.burn_log import read_burn_log
from geo_mpc._applications.operations.budget.disposal import disposal
from geo_mpc._reports.manoeuvre_sheet import manoeuvre_sheet
from geo_mpc._scenario.burns import commanded_directions
from geo_mpc._scenario.steering import direction_and_offset

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
MOMENTUM = ["momentum_r_nms", "momentum_t_nms", "momentum_n_nms"]
END = {"initial.at": "end"}
ARMS = load_scenario("arms", {"mission.days": 3, "momentum.initial_nms": [3, -4, 5], "station.half_width_deg": 0.5})


def aimed(start_s, *aim):
    """A burn of the north arm, tilted and offset by these fractions of its range."""
    (direction,), (offset_m,) = direction_and_offset(ARMS.thrusters[0], np.array([aim]))
    return Burn("North", start_s, 1500, 0.28, direction_rtn=tuple(direction), offset_m=tuple(offset_m))


BURNS = [aimed(30_000, 0, 1, 0.6, 0), aimed(100_000, 0, -1, 0, -0.5), aimed(200_000, 0.9, 0, -0.4, 0.3)]


@pytest.fixture(scope="module")
def run():
    return geo_mpc.propagate(ARMS, burns=BURNS)


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    return run.save(tmp_path_factory.mktemp("wheels") / "run")


def final_nms(run):
    return run.trajectory[MOMENTUM].to_numpy()[-1]


def test_an_opm_read_back_as_a_burn_log_has_each_burns_thruster_direction_and_offset(folder):
    ccsds_ndm.from_file(str(folder / "burns.opm"))
    listed = read_burn_log(folder / "burns.opm", ARMS, ARMS.epoch, ARMS.duration_s).listed
    assert [burn.thruster for burn in listed] == ["North"] * 3
    assert commanded_directions(listed, ARMS.thrusters) == pytest.approx(commanded_directions(BURNS, ARMS.thrusters))
    assert np.array([b.offset_m for b in listed]) == pytest.approx(np.array([b.offset_m for b in BURNS]), abs=1e-6)


@pytest.mark.parametrize("start_s", [30_700, 70_123, 3 * 86400])
def test_the_next_plan_starts_with_the_momentum_that_the_ephemeris_has_then(folder, start_s):
    ccsds_ndm.from_file(str(folder / "trajectory.oem"))
    with pytest.warns(GeoMpcWarning, match="the wheels start with its predicted momentum"):
        following = load_scenario(ARMS, {"mission.start": ARMS.epoch.shifted(start_s)}, orbit=folder / "trajectory.oem")
    expected_nms = final_nms(geo_mpc.propagate(ARMS, days=start_s / 86400, burns=BURNS))
    assert following.momentum.initial_nms == pytest.approx(expected_nms, abs=0.02)


def test_a_momentum_from_telemetry_wins_and_outlasts_later_changes(folder):
    following = load_scenario(ARMS, END | {"momentum.initial_nms": [1, 2, 3]}, orbit=folder / "trajectory.oem")
    assert load_scenario(following, {"mission.days": 9}).momentum.initial_nms == (1, 2, 3)


def test_a_file_that_does_not_give_the_momentum_gets_a_note(folder, tmp_path):
    text = (folder / "trajectory.oem").read_text()
    (tmp_path / "other.oem").write_text(text.replace("GEO-MPC", "OTHER"))
    (tmp_path / "edited.oem").write_text(re.sub(r"(= 5\nMETA_STOP\n\n)COMMENT WHEEL.*\n", r"\1", text))
    for orbit in (tmp_path / "other.oem", tmp_path / "edited.oem", folder / "burns.opm"):
        with pytest.warns(GeoMpcWarning, match="does not give the wheels' momentum"):
            following = load_scenario(ARMS, {"mission.start": ARMS.epoch.shifted(9000)}, orbit=orbit)
        assert following.momentum.initial_nms == (3, -4, 5)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        load_scenario(ARMS, orbit=folder / "trajectory.oem")


def test_a_fit_finds_one_gain_and_one_misalignment_for_burns_in_three_directions(tmp_path):
    tilt = 0.01 * np.array([0.819152, 0.5, -0.573576])  # It is at right angles to the thruster.
    true = load_scenario(ARMS, {"thrusters.North.misalignment_rtn": tilt.tolist()})
    flown = geo_mpc.propagate(true, burns=[Burn(**vars(burn) | {"thrust_n": 0.96 * 0.28}) for burn in BURNS])
    oem = flown.save(tmp_path / "true", report=False) / "trajectory.oem"
    ahead = aimed(300_000, 0.5, 0.5, 0, 1)
    fitted = geo_mpc.fit(load_scenario(ARMS, {"errors.pointing_deg": 1}), oem, burns=[*BURNS, ahead])
    assert fitted.ok and not fitted.summary["estimated_burns"]
    assert fitted.summary["thrust_factor"] == pytest.approx({"North": 0.96}, abs=1e-3)
    assert fitted.scenario.thrusters[0].misalignment_rtn == pytest.approx(0.96 * tilt, abs=5e-4)
    assert fitted.scenario.momentum.initial_nms == pytest.approx(final_nms(flown), abs=0.05)
    assert fitted.scenario.burns[-1].direction_rtn == pytest.approx(ahead.direction_rtn)
    assert fitted.scenario.burns[-1].offset_m == pytest.approx(ahead.offset_m)


def test_a_fit_says_when_it_cannot_predict_the_momentum(folder):
    with pytest.warns(GeoMpcWarning, match="momentum cannot be predicted"):
        fitted = geo_mpc.fit(ARMS, folder / "trajectory.oem", burns=BURNS, days=1)
    assert fitted.scenario.momentum.initial_nms == (3, -4, 5)


def test_the_pages_and_the_plot_show_the_momentum_and_the_steering(run, folder):
    sheet = manoeuvre_sheet(run._flight, run._verdict, run.summary, "")
    for page in (sheet, (folder / "report.html").read_text(encoding="utf-8")):
        assert all(text in page for text in ("Wheel momentum", "up to 20°", f"{BURNS[0].direction_rtn[1]:.6f}"))
    assert "within ±40 N m s on each RTN axis" in ARMS._repr_html_()
    *momentum, angle, offset = run.plot_wheels().axes
    peak_nms = max(abs(axes.lines[0].get_ydata()).max() for axes in momentum)
    assert peak_nms == pytest.approx(run.summary["max_momentum_nms"], abs=0.02)
    assert angle.lines[-1].get_ydata() == pytest.approx([20, 20, 18])
    assert offset.lines[-1].get_ydata() == pytest.approx([3, 2.5, 2.5])
    with pytest.raises(InputError, match="no wheels and no steering"):
        geo_mpc.propagate(load_scenario("electric"), days=0.1).plot_wheels()


@pytest.mark.parametrize("name", ["arms", "gimbals"])
def test_a_layout_has_the_thrusters_of_its_scenario_and_its_steering_can_be_changed(name):
    listed = load_scenario(name).thrusters
    changes = {"propulsion.layout": name, "propulsion.steering_deg": 3}
    for own, other in zip(load_scenario(name, changes).thrusters, listed, strict=True):
        assert own.direction_rtn == pytest.approx(other.direction_rtn, abs=1e-6) and own.steering_deg == 3
        assert own.model_copy(update=other.model_dump(include={"direction_rtn", "steering_deg"})) == other


def test_arms_raise_the_orbit_for_disposal_at_the_edge_of_their_cone():
    east = load_scenario(ARMS, {"thrusters.*.direction_rtn": [0, 1, 0]})
    steered_mps, direct_mps = (disposal(each, 0.0, 3000.0, 300e3).delta_v_mps.sum() for each in (ARMS, east))
    assert steered_mps == pytest.approx(direct_mps / math.sin(math.radians(20)))


def test_a_coast_has_its_window_before_the_wheels_saturate():
    """The wheels would saturate on the first day, although free drift would stay in this box."""
    scenario = load_scenario("gimbals", {"momentum.initial_nms": [0, 0, 22], "momentum.torque_nm": [0, 0, 1e-4]})
    coast = geo_mpc.longest_coast(scenario, days=1.5)
    assert coast.summary["free_drift_days"] == pytest.approx(8 / 1e-4 / 86400, rel=0.05)
    assert coast.ok and coast.summary["days"] == 1.5


def test_a_budget_carries_a_flight_with_wheels_into_its_estimate():
    result = geo_mpc.budget(load_scenario("gimbals"), years=0.02, simulated_days=1)
    assert result.summary["in_box"] and result.summary["rules_kept"]
