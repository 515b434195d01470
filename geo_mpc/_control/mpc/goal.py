"""What a plan owes to the seasons after it."""

from collections.abc import Sequence

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._control.mpc.limits import ECCENTRICITY, INCLINATION, LONGITUDE
from geo_mpc._control.mpc.outlook import Band, Goal
from geo_mpc._control.mpc.slots import Engines
from geo_mpc._control.mpc.strategy import Guide

# Delta-v to mend one m/s of each offset; longitude is mended by a drift over some days.
_MENDING = np.array([0.5, 0.5, 0.5, 1.0, 1.0, 0.02])
# Pulls are parts of that. The near one need only outweigh the error in the guide's prices.
_NEAR_PULL, _FAR_PULL, _PACE_PULL = 0.02, 0.3, 0.005
_SLACK_PART = 0.03


def goal_of(guide: Guide, engines: Engines, times_s: Array, until_s: float, bands: Sequence[Band]) -> Goal:
    """The guide's price and a pull on the last state, unless the guide ends there too."""
    if times_s[-1] >= guide.times_s[-1]:
        return Goal(np.zeros(0, dtype=int), np.zeros(0, dtype=int), *np.zeros((5, 0)))
    price = guide.price(times_s[-1])
    worth = np.maximum(_MENDING * max(np.hypot(*price[3:5]), engines.costs.min()), abs(price))
    in_plane = np.array([band.limit.columns in (LONGITUDE, ECCENTRICITY) for band in bands])
    room_mps = np.array([band.hard_mps[-1] for band in bands])
    along_mps, across_mps = room_mps[in_plane].min(), room_mps[~in_plane].min()
    slack_mps = _SLACK_PART * np.array(
        [along_mps / 20, along_mps / 2, along_mps / 2, across_mps, across_mps, along_mps]
    )
    # Burning today or in three days costs the same. A faint pull on inclination at the next plan keeps the pace even.
    pace, none = _PACE_PULL * worth[3:5], np.zeros(2)
    stage_s = guide.times_s[np.abs(guide.times_s - until_s).argmin()]
    return Goal(
        samples=np.array([len(times_s) - 1] * 6 + [np.abs(times_s - stage_s).argmin()] * 2),
        columns=np.array([*range(6), *INCLINATION]),
        target_mps=np.append(guide.state_mps(times_s[-1]), guide.state_mps(stage_s)[3:5]),
        price=np.append(price, none),
        slack_mps=np.append(slack_mps, none),
        near_pull=np.append(_NEAR_PULL * worth, pace),
        far_pull=np.append(_FAR_PULL * worth, pace),
    )
