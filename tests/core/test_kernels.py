"""The formulas that run in CasADi, and what is remembered between calls."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geo_mpc import load_scenario
from geo_mpc._core.arrays import interpolate_rows
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M
from geo_mpc._core.kernel import Kernel
from geo_mpc._physics.elements import rotated, to_cartesian
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.station import offset_elements
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.scenario import nominal_propagator
from geo_mpc.models._equinoctial import Equinoctial
from geo_mpc.models._response import propagated


def outer_product():
    pair = ca.SX.sym("pair", 2)
    return Kernel(pair, pair @ ca.horzcat(1, pair.T))


@pytest.mark.parametrize("shape", [(), (0,), (1,), (200,), (201,), (1024,), (1025,), (2500,), (3, 50), (3, 500)])
def test_a_kernel_takes_any_count_of_rows(shape):
    pairs = np.random.default_rng(0).normal(size=(*shape, 2))
    expected = pairs[..., None] * np.concatenate([np.ones((*shape, 1)), pairs], axis=-1)[..., None, :]
    np.testing.assert_array_equal(outer_product()(pairs), expected, strict=True)


@pytest.mark.parametrize("last", [ca.sin, ca.erf], ids=["numpy has every operation", "numpy lacks one"])
def test_many_rows_give_what_casadi_gives(last):
    pair = ca.SX.sym("pair", 2)
    x, y = ca.vertsplit(pair)
    of_one = [-x, 1 / x, 2 * x, x**2, ca.sqrt(x), ca.cos(x), ca.asin(x), ca.acos(x), last(x), 0, 3.5, y]
    of_two = [x + y, x - y, x * y, x / y, ca.hypot(x, y), ca.atan2(x, y), ca.fmin(x, y), ca.fmax(x, ca.sqrt(y))]
    result = ca.vertcat(*of_one, *of_two)
    pairs = np.random.default_rng(0).normal(size=(300, 2))  # Some lie outside the domains, and must give NaN quietly.
    expected = ca.Function("expected", [pair], [result])(pairs.T).full().T
    with np.errstate(all="raise"):
        np.testing.assert_allclose(Kernel(pair, result)(pairs), expected, rtol=1e-14)


def test_a_kernels_result_outlives_its_next_call():
    kernel = outer_product()
    results = [kernel(np.full((count, 2), value)) for count in (5, 500) for value in (1.0, 2.0)]
    assert [np.unique(result[:, :, 0]).tolist() for result in results] == [[1.0], [2.0]] * 2


@pytest.mark.parametrize("count", [5, 500])
def test_threads_do_not_share_a_kernels_memory(request, count):
    request.addfinalizer(partial(sys.setswitchinterval, sys.getswitchinterval()))
    sys.setswitchinterval(1e-6)
    kernel = outer_product()

    def is_always_right(value):
        return all((kernel(np.full((count, 2), value))[:, :, 0] == value).all() for _ in range(1000))

    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(is_always_right, [1.0, 2.0, 3.0, 4.0]))


@pytest.mark.parametrize("nodes", [[2.0], [0.0, 1.0, 1.5, 4.0]])
def test_rows_are_interpolated_as_numpy_does_each_column(nodes):
    rows = np.random.default_rng(0).normal(size=(len(nodes), 3))
    times = np.array([5.0, -1.0, 0.0, 0.3, 1.5, 3.9, 4.0])
    expected = np.column_stack([np.interp(times, nodes, column) for column in rows.T])
    np.testing.assert_allclose(interpolate_rows(times, np.array(nodes), rows), expected, rtol=0, atol=1e-14)


def test_rotated_elements_give_the_rotated_position_and_keep_their_revolutions():
    draw = np.random.default_rng(1)
    elements = draw.uniform([7e6, -0.4, -0.4, -1, -1, -300], [5e7, 0.4, 0.4, 1, 1, 300], (200, 6))
    rotations = Rotation.from_rotvec(draw.uniform(-0.2, 0.2, (200, 3))).as_matrix()
    turned = rotated(elements, rotations)
    expected = to_cartesian(elements).reshape(-1, 2, 3) @ rotations.mT
    np.testing.assert_allclose(to_cartesian(turned), expected.reshape(-1, 6), rtol=0, atol=1e-4)
    assert abs(turned[:, 5] - elements[:, 5]).max() < 1


@pytest.mark.parametrize("inclination", [(0.0, 0.0), (0.1, -0.2)])
def test_the_radiation_response_is_what_radiation_does_on_the_propagator(inclination):
    scenario = load_scenario("electric", {"forces.shadow": False})
    lit = nominal_propagator(scenario)
    dark = Propagator(scenario.epoch, scenario.forces, 0.0)
    offsets = np.array([0.0, 0.0, 0.0, *inclination, 0.0])
    model = Equinoctial(lit, 1.0, 3000.0, lambda times_s: np.tile(offsets, (len(times_s), 1)))
    times_s = np.linspace(40 * DAY_S, 42.3 * DAY_S, 200)
    start = State(times_s[0], offset_elements(lit.sky, 1.0, times_s[:1], offsets[None])[0], 3000.0)

    ends = np.array([each.fly(start, times_s[-1]).last.elements for each in (dark, lit)])
    (true_m,) = GEO_RADIUS_M * np.diff(model.offsets(times_s[[-1, -1]], ends), axis=0)
    modelled_m = GEO_RADIUS_M * propagated(model.radiation_response(times_s)[-1], times_s[-1] - times_s[0])
    assert abs(true_m).max() > 500
    np.testing.assert_allclose(modelled_m, true_m, rtol=0, atol=0.01 * abs(true_m).max())


def test_a_remembered_sky_is_the_same_and_cannot_be_spoilt():
    sky = nominal_propagator(load_scenario("electric")).sky
    times_s = np.linspace(0.0, 9 * DAY_S, 2000)
    sky.sun_m(times_s[:20])[:] = 0.0
    np.testing.assert_allclose(sky.at(times_s[:20]), sky.at(times_s)[:20], rtol=1e-13, atol=1e-13)
