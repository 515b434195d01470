"""The covariance of the initial state. Orekit made the rotated matrices."""

import tomllib

import numpy as np
import pytest
from orbit_messages import (
    AXES,
    DATA,
    FRAMES,
    GCRF,
    START,
    about,
    first_state,
    kvn,
    load,
    message,
    oem,
    opm,
    rows,
    vector,
    xml,
)

import geo_mpc
from geo_mpc import GeoMpcWarning, InputError

LOWER = np.tril_indices(6)
STATED = np.diag([30, 400, 100, 0.02, 0.003, 0.01]) ** 2
ROTATED = {row.pop("frame"): np.array(list(row.values()), dtype=float) for row in rows("orekit_covariances.csv")}


def keywords(frame, matrix=STATED):
    terms = {f"C{AXES[row]}_{AXES[column]}": matrix[row, column] / 1e6 for row, column in zip(*LOWER, strict=True)}
    return {"COV_REF_FRAME": frame} | terms


def oem_block(frame, epoch=START, matrix=STATED):
    lines = "".join(" ".join(map(str, matrix[k, : k + 1] / 1e6)) + "\n" for k in range(6))
    return kvn({"EPOCH": epoch, "COV_REF_FRAME": frame}) + lines


def ocm(terms, **keys):
    metadata = kvn({"CCSDS_OCM_VERS": "3.0", "EPOCH_TZERO": START})
    state = " ".join(map(str, GCRF / 1e3))
    return (
        f"{metadata}TRAJ_START\n0 {state}\nTRAJ_STOP\nCOV_START\n{kvn(keys)}0 {' '.join(map(str, terms))}\nCOV_STOP\n"
    )


@pytest.fixture
def loaded(tmp_path):
    def save_and_load(text, changes=None):
        (tmp_path / "orbit").write_text(text)
        return load(tmp_path / "orbit", changes)

    return save_and_load


def assert_covariance(scenario, lower, tolerance=1e-4):
    matrix = np.array(scenario.initial.covariance)
    sigmas = np.sqrt(np.diag(matrix))
    assert abs((matrix[LOWER] - lower) / np.outer(sigmas, sigmas)[LOWER]).max() < tolerance


@pytest.mark.parametrize("frame", ROTATED)
def test_each_messages_covariance_is_rotated_as_orekit_does(loaded, frame):
    in_xml = xml("stateVector", vector(START, GCRF)) + xml("covarianceMatrix", {"EPOCH": START} | keywords(frame))
    for text in (
        opm(FRAMES[0], keywords(frame)),
        oem([(START, GCRF)]) + f"COVARIANCE_START\n{oem_block(frame)}COVARIANCE_STOP\n",
        message("oem", about(), in_xml),
        ocm(STATED[LOWER] / 1e6, COV_REF_FRAME=frame),
    ):
        assert_covariance(loaded(text), ROTATED[frame])


def test_an_ocms_orderings_and_units(loaded):
    full = np.array(loaded(opm(FRAMES[0], keywords("RSW_ROTATING"))).initial.covariance)
    correlations = full / np.sqrt(np.outer(np.diag(full), np.diag(full)))
    for ordering, terms, units in (
        ("UTM", full[np.triu_indices(6)], "[m,m,m,m/s,m/s,m/s]"),
        ("FULL", full, "[m**2,m**2,m**2,m**2/s**2,m**2/s**2,m**2/s**2]"),
        ("LTMWCC", np.tril(full / 1e6) + np.triu(correlations, 1), "[km,km,km,km/s,km/s,km/s]"),
        ("UTMWCC", np.triu(full / 1e6) + np.tril(correlations, -1), ""),
    ):
        text = ocm(terms.ravel(), COV_REF_FRAME="GCRF", COV_ORDERING=ordering, COV_UNITS=units)
        assert_covariance(loaded(text), ROTATED["RSW_ROTATING"])


def test_the_first_of_an_ocms_covariances_for_the_same_time_is_the_master():
    covariance = load(DATA / "faults/master_covariance.ocm").initial.covariance
    assert np.sqrt(np.diag(covariance)) == pytest.approx([100] * 3 + [0.01] * 3)


@pytest.mark.parametrize(
    ("keyword", "triangle"),
    [
        ("", LOWER),
        ("CovarianceFormat LowerTriangular", LOWER),
        ("CovarianceFormat UpperTriangular", np.triu_indices(6)),
    ],
)
def test_either_triangle_of_an_stk_covariance(loaded, keyword, triangle):
    full = np.array(loaded(opm(FRAMES[0], keywords("RTN"))).initial.covariance)
    text = (
        f"stk.v.11.0\nBEGIN Ephemeris\nScenarioEpoch {START}\nCoordinateSystem ICRF\n{keyword}\n"
        f"EphemerisTimePosVel\n0 {' '.join(map(str, GCRF))}\n"
        f"CovarianceTimePosVel\n0 {' '.join(map(str, full[triangle]))}\nEND Ephemeris\n"
    )
    assert_covariance(loaded(text), ROTATED["RTN"])


def test_an_oem_gives_the_covariance_nearest_to_the_start(loaded):
    blocks = oem_block("RTN", START.shifted(-600), 4 * STATED) + oem_block("RTN") + oem_block("TNW", START.shifted(60))
    assert_covariance(loaded(oem([(START, GCRF)]) + f"COVARIANCE_START\n{blocks}COVARIANCE_STOP\n"), ROTATED["RTN"])


def test_a_covariance_is_carried_to_the_start_as_the_propagator_spreads_its_errors(loaded):
    later = {"mission.start": START.shifted(1.7 * 86400)}
    scenario = loaded(opm(FRAMES[0], keywords("GCRF")), later)
    spread = []
    for error in np.sqrt(STATED):
        moved = opm(FRAMES[0] | dict(zip(list(FRAMES[0])[3:], GCRF + error, strict=True)))
        spread.append(first_state(loaded(moved, later)) - first_state(scenario))
    assert_covariance(scenario, (np.transpose(spread) @ spread)[LOWER], 0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"COV_REF_FRAME": "SC_BODY_1"}, "frame SC_BODY_1"),
        ({"CZ_Z": ""}, "CZ_Z is missing"),
        ({"CZ_Z": "1 [km]"}, "the unit"),
        ({"CY_X": 1}, "not positive semi-definite"),
        (keywords("RTN", 0 * STATED), "all zeros"),
    ],
)
def test_a_covariance_that_cannot_be_read_is_only_reported(loaded, change, cause):
    with pytest.warns(GeoMpcWarning, match=f"covariance is not used.*{cause}"):
        assert loaded(opm(FRAMES[0], keywords("RTN") | change)).initial.covariance is None


def test_the_scenarios_covariance_stands_and_is_stored(loaded):
    scenario = loaded(opm(FRAMES[0], keywords("RTN")), {"initial.covariance": STATED})
    assert (scenario.initial.covariance == STATED).all()
    from_file = loaded(opm(FRAMES[0], keywords("RTN")))
    assert geo_mpc.load_scenario(tomllib.loads(from_file.to_toml())) == from_file


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.eye(5), "6 lists of 6 numbers"),
        (-np.eye(6), "variance is negative"),
        (np.tril(np.ones((6, 6))), "not symmetric"),
        (1.5 * np.eye(6) - 0.5, "not positive semi-definite"),
    ],
)
def test_a_matrix_that_is_no_covariance_is_refused(matrix, cause):
    with pytest.raises(InputError, match=f"initial.covariance: .*{cause}"):
        geo_mpc.load_scenario("electric", {"initial.covariance": matrix})
