"""CCSDS orbit messages (502.0-B): OPM, OEM and OMM, in KVN or XML."""

import bisect
import math
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from geo_mpc._astro.frames import frame_name, to_gcrf
from geo_mpc._astro.time import Epoch
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import InputError
from geo_mpc._orbits.mean_elements import ELEMENTS, omm_orbit, require_earth
from geo_mpc._orbits.orbit import Entry, Manoeuvre, Orbit
from geo_mpc._orbits.tidying import KVN_START, MASS_COMMENT, tidy_kvn, tidy_xml

_ROUNDING_S = 0.001  # A start that was typed to the millisecond still finds the ephemeris's last state.


def ccsds_entries(text: str, source: str) -> list[Entry]:
    try:
        messages = _messages(text)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    entries = []
    ephemerides: dict[tuple[str, str], list[Any]] = {}
    for message in messages:
        kind = type(message).__name__.upper()
        if kind == "OEM":
            for segment in message.segments:
                ephemerides.setdefault(_names(segment.metadata), []).append(segment)
        elif kind in ("OPM", "OMM"):
            about, data = message.segment.metadata, message.segment.data
            name, designator = _names(about)
            number = (kind == "OMM" and data.tle_parameters and data.tle_parameters.norad_cat_id) or ""
            epoch = partial(_epoch, (data.state_vector if kind == "OPM" else data.mean_elements).epoch, about)
            orbit = partial(_opm if kind == "OPM" else _omm, about, data)
            entries.append(Entry(name, str(number), designator, orbit, epoch))
        elif len(messages) == 1:
            raise InputError(f"{source}: a CCSDS {kind} is not supported. Give an OPM, OEM or OMM.")
    for (name, designator), segments in ephemerides.items():
        about = segments[0].metadata
        entries.append(Entry(name, "", designator, partial(_oem, segments), partial(_epoch, about.start_time, about)))
    return entries


def _messages(text: str) -> list[Any]:
    import ccsds_ndm  # type: ignore[import-untyped]

    kvn = KVN_START.search(text) and not text.lstrip().startswith("<")
    tidy = tidy_kvn(text) if kvn else tidy_xml(text)
    try:
        parsed = ccsds_ndm.from_str(tidy)
    except (ccsds_ndm.NdmError, ValueError) as error:
        complaint = " ".join(str(error).split())[:300].rstrip(":")
        if place := re.search(r"KVN parsing error at line (\d+), column \d+:? ?(?:Context: )?(.*)", complaint):
            line = "".join(text.split("\n")[int(place[1]) - 1 : int(place[1])]).strip()
            complaint = f"line {place[1]}, {line[:80]!r}: {place[2] or 'an unknown keyword, or one out of order'}"
        raise InputError(f"not a valid CCSDS message: {complaint}. Mend that, or export the file again.") from None
    messages = list(parsed.messages) if isinstance(parsed, ccsds_ndm.Ndm) else [parsed]
    written = len(re.findall(r"(?:^|<(?:\w+:)?)MAN_EPOCH_IGNITION", tidy, re.MULTILINE))
    read = sum(len(m.segment.data.maneuver_parameters) for m in messages if isinstance(m, ccsds_ndm.Opm))
    if read != written and any(isinstance(message, ccsds_ndm.Opm) for message in messages):
        raise InputError(f"only {read} of its {written} manoeuvres can be read. Put them in the standard's order.")
    return messages


def _names(about: Any) -> tuple[str, str]:
    name, designator = ("" if text == "UNKNOWN" else text.strip() for text in (about.object_name, about.object_id))
    return name, designator


def _epoch(text: str, about: Any) -> Epoch:
    return Epoch.parse(text, str(about.time_system).strip().upper())


def _require_known(about: Any) -> None:
    require_earth(about.center_name)
    frame_name(about.ref_frame)


def _in_gcrf(state_km: Array, epoch: Epoch, about: Any) -> Array:
    if not np.isfinite(state_km).all():
        raise InputError(f"the state at {epoch} holds a number that is not finite. Mend it.")
    # A frame of date may be frozen at another epoch than the state's.
    frozen = about.ref_frame_epoch and frame_name(about.ref_frame) in ("TOD", "TEME")
    return to_gcrf(1e3 * state_km, about.ref_frame, _epoch(about.ref_frame_epoch, about) if frozen else epoch)


def _mass_kg(data: Any) -> float | None:
    mass_kg = data.spacecraft_parameters and data.spacecraft_parameters.mass
    return mass_kg if mass_kg and 0 < mass_kg < math.inf else None


def _opm(about: Any, data: Any, *_: object) -> Orbit:
    _require_known(about)
    vector = data.state_vector
    epoch = _epoch(vector.epoch, about)
    state_km = np.array([vector.x, vector.y, vector.z, vector.x_dot, vector.y_dot, vector.z_dot])
    manoeuvres = tuple(
        Manoeuvre(
            _epoch(m.man_epoch_ignition, about),
            m.man_duration,
            m.man_ref_frame.strip().upper(),
            1e3 * np.array([m.man_dv_1, m.man_dv_2, m.man_dv_3]),
            -m.man_delta_mass,
        )
        for m in data.maneuver_parameters
    )
    for m in manoeuvres:
        if not (0 <= m.duration_s < 1e9 and np.isfinite([*m.delta_v_mps, m.propellant_kg]).all()):
            raise InputError(f"the manoeuvre at {m.ignition} has an impossible duration, mass or delta-v. Mend it.")
    return Orbit(epoch, _in_gcrf(state_km, epoch, about), mass_kg=_mass_kg(data), manoeuvres=manoeuvres)


def _omm(about: Any, data: Any, *_: object) -> Orbit:
    fields = {key: getattr(data.mean_elements, key) for key in ("epoch", *ELEMENTS)}
    fields |= {key: getattr(about, key) for key in ("center_name", "ref_frame", "time_system", "mean_element_theory")}
    fields["ephemeris_type"] = data.tle_parameters and data.tle_parameters.ephemeris_type
    orbit = omm_orbit(lambda key: "" if fields[key] is None else str(fields[key]).strip(), fields.__getitem__)
    return Orbit(orbit.epoch, orbit.state, mass_kg=_mass_kg(data))


def _oem(segments: Sequence[Any], at: Epoch | None, end: bool) -> Orbit:
    """The last state that is not after the wanted time, with the next, both from one segment."""
    spans = [_usable(segment) for segment in segments]
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    wanted = at or (last if end else first)
    wanted = last if 0 < wanted - last <= _ROUNDING_S else wanted
    # Where two segments meet, the later one holds the state after the manoeuvre.
    holding = [k for k, (start, stop) in enumerate(spans) if start <= wanted <= stop]
    if not holding:
        where = "in a gap between the segments of" if first < wanted < last else "outside"
        raise InputError(
            f"mission.start, {wanted}, lies {where} the ephemeris, which runs from {first} to {last}. "
            "Start at a time that it covers."
        )
    segment = segments[max(holding, key=lambda k: (spans[k][0], k))]
    about, data = segment.metadata, segment.data
    texts, states_km = data.state_vector_epochs, data.state_vector_numpy[:, :6]
    when = partial(_epoch, about=about)
    masses = next(filter(None, map(MASS_COMMENT.search, about.comment)), None)

    def node(k: int, following: Orbit | None = None) -> Orbit:
        epoch, begins = when(texts[k]), when(texts[0])
        ends_s = [0.0, when(texts[-1]) - begins]
        mass_kg = float(np.interp(epoch - begins, ends_s, [float(masses[1]), float(masses[2])])) if masses else None
        return Orbit(epoch, _in_gcrf(states_km[k], epoch, about), mass_kg=mass_kg, following=following, usable=wanted)

    k = bisect.bisect_right(texts, wanted, key=when) - 1
    if when(texts[k]) == wanted:
        return node(k)
    if when(texts[k + 1]) - when(texts[k]) > DAY_S:
        raise InputError(f"the states around {wanted} are over a day apart. Start at {when(texts[k])}.")
    return node(k, node(k + 1))


def _usable(segment: Any) -> tuple[Epoch, Epoch]:
    about, texts = segment.metadata, segment.data.state_vector_epochs
    _require_known(about)
    if not texts:
        raise InputError(f"the segment that starts at {about.start_time} has no states. Export the file again.")
    first, last = _epoch(texts[0], about), _epoch(texts[-1], about)
    if about.useable_start_time:
        first = max(first, _epoch(about.useable_start_time, about))
    if about.useable_stop_time:
        last = min(last, _epoch(about.useable_stop_time, about))
    if last < first:
        raise InputError(f"the segment that starts at {about.start_time} has no usable span. Put its times in order.")
    return first, last
