"""Draws the figures of the theory page: python docs/figures/draw.py"""

from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Polygon, Rectangle
from numpy.typing import ArrayLike

import geo_mpc
from geo_mpc._reports.palette import COLOURS, GRID, INK, MUTED

FOLDER = Path(__file__).parent
BLUE, ORANGE, GREEN = COLOURS[:3]
TURN_RAD = np.linspace(0, 2 * np.pi, 361)


def polar(radius: float, angle_deg: ArrayLike) -> np.ndarray:
    angle_rad = np.radians(angle_deg)
    return radius * np.array([np.cos(angle_rad), np.sin(angle_rad)])


def arrow(panel: Axes, start: ArrayLike, end: ArrayLike, colour: str = INK, style: str = "-|>", width: float = 1.2):
    shape = {"arrowstyle": style, "color": colour, "linewidth": width, "shrinkA": 0, "shrinkB": 0}
    panel.annotate("", end, start, arrowprops=shape)


def label(panel: Axes, place: ArrayLike, text: str, colour: str = INK, align: str = "center") -> None:
    panel.text(*place, text, color=colour, ha=align, va="center")


def mark_angle(panel: Axes, radius: float, from_deg: float, to_deg: float) -> None:
    panel.plot(*polar(radius, np.linspace(from_deg, to_deg)), color=ORANGE, linewidth=2)


def diagrams(*titles: str) -> tuple[Figure, list[Axes]]:
    """A row of square panels without axes."""
    figure = Figure(figsize=(3.4 * len(titles), 3.75), layout="constrained")
    panels = list(figure.subplots(1, len(titles)))
    for panel, title in zip(panels, titles, strict=True):
        panel.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal", title=title)
        panel.set_axis_off()
    return figure, panels


def box_and_elements() -> Figure:
    figure, (box, shape, plane) = diagrams(
        "The box, and one day's ground track", "The orbit, seen from the north", "The orbital plane"
    )
    box.add_patch(Rectangle((-1, -1), 2, 2, fill=False, linestyle="--", edgecolor=MUTED))
    centre = np.array([0.55, 0.0])
    box.plot(centre[0] + 0.35 * np.cos(TURN_RAD), 0.7 * np.sin(TURN_RAD), color=BLUE)
    box.plot(0, 0, "+", color=INK, markersize=10)
    box.plot(*centre, "o", color=BLUE, markersize=4)
    label(box, (-0.08, 0), "station", align="right")
    for end, place, symbol in (((0.04, 0), (0.35, -0.1), r"$\delta\lambda$"), ((0.9, 0), (0.72, -0.1), "$2e$")):
        arrow(box, centre, end, ORANGE, "<->")
        label(box, place, symbol)
    arrow(box, centre, (centre[0], 0.7), ORANGE, "<->")
    label(box, (0.63, 0.35), "$i$")
    arrow(box, (-1, -1.08), (0, -1.08), MUTED, "<->")
    label(box, (-0.5, -1.2), "longitude half-width", MUTED)
    arrow(box, (-1.08, 0), (-1.08, 1), MUTED, "<->")
    box.text(-1.2, 0.5, "latitude half-width", color=MUTED, rotation=90, ha="center", va="center")
    label(box, (0, 1.1), "north", MUTED)
    label(box, (1.04, 0), "east", MUTED, "left")

    eccentricity = 0.25  # This is exaggerated, so that it can be seen.
    perigee_deg = 50
    anomaly_deg = np.degrees(TURN_RAD)
    radius = 0.95 * (1 - eccentricity**2) / (1 + eccentricity * np.cos(TURN_RAD))
    shape.plot(*polar(0.95, anomaly_deg), "--", color=MUTED, linewidth=1)
    shape.plot(*(radius * polar(1, anomaly_deg + perigee_deg)), color=BLUE)
    shape.add_patch(Circle((0, 0), 0.12, color=GRID))
    label(shape, (-0.12, -0.22), "Earth")
    arrow(shape, (0, 0), (1.25, 0), MUTED)
    label(shape, (1.15, -0.1), "$x$", MUTED)
    arrow(shape, (0, 0), polar(0.55, perigee_deg), GREEN, width=2)
    label(shape, (0.18, 0.36), "eccentricity\nvector", GREEN, "right")
    shape.plot(*polar(radius[0], perigee_deg), "o", color=BLUE)
    shape.annotate("perigee", polar(radius[0], perigee_deg), (0.8, 0.85), arrowprops={"arrowstyle": "-"})
    mark_angle(shape, 0.27, 0, perigee_deg)
    label(shape, (0.3, 0.13), r"$\Omega + \omega$", align="left")
    label(shape, (0, 1.07), "geostationary circle", MUTED)

    # The viewer is 25° above the equator. The x axis points to the viewer's left, and the node nearly at the viewer.
    elevation_rad = np.radians(25)
    inclination_rad = np.radians(22)
    x_axis_rad, node_rad = np.radians([-140, -75])

    def project(angle_rad: ArrayLike, tilt_rad: ArrayLike = 0.0) -> np.ndarray:
        """The point on the page of a direction that is `angle_rad` past the node, in a plane with this tilt."""
        along = np.cos(angle_rad)
        across = np.sin(angle_rad) * np.cos(tilt_rad)
        right = along * np.cos(node_rad) - across * np.sin(node_rad)
        depth = along * np.sin(node_rad) + across * np.cos(node_rad)
        up = depth * np.sin(elevation_rad) + np.sin(angle_rad) * np.sin(tilt_rad) * np.cos(elevation_rad)
        return 1.15 * np.array([right, up])

    plane.add_patch(Polygon(project(TURN_RAD).T, facecolor="#f1f2f4", edgecolor=MUTED, linestyle="--"))
    plane.plot(*project(TURN_RAD, inclination_rad), color=BLUE)
    arrow(plane, project(0.55, inclination_rad), project(0.65, inclination_rad), BLUE, width=2)
    plane.add_patch(Circle((0, 0), 0.12, color="#cfd3d9"))
    arrow(plane, (0, 0), (0, 1.0), MUTED)
    label(plane, (0, 1.1), "north", MUTED)
    arrow(plane, (0, 0), 1.4 * project(x_axis_rad - node_rad), MUTED)
    label(plane, 1.4 * project(x_axis_rad - node_rad) + [0.02, 0.1], "$x$", MUTED)
    plane.plot(*(0.45 * project(np.linspace(x_axis_rad - node_rad, 0))), color=ORANGE, linewidth=2)
    label(plane, (-0.2, -0.3), r"$\Omega$")
    arrow(plane, (0, 0), 0.85 * project(0), GREEN, width=2)
    label(plane, (0.17, 0.03), "inclination\nvector", GREEN, "left")
    plane.plot(*project(0), "o", color=BLUE)
    label(plane, project(0) + np.array([0.1, -0.16]), "ascending node", align="left")
    plane.plot(*project(np.pi / 2, np.linspace(0, inclination_rad)), color=ORANGE, linewidth=2)
    label(plane, project(np.pi / 2, inclination_rad / 2) + np.array([0.08, 0.03]), "$i$")
    label(plane, (-0.8, 0.52), "equator", MUTED)
    label(plane, (0.8, 0.76), "orbit", BLUE)
    return figure


def free_drift() -> Figure:
    scenario = geo_mpc.load_scenario("electric")
    rows = geo_mpc.propagate(scenario).trajectory
    days = (rows.time_utc - rows.time_utc.iloc[0]).dt.total_seconds() / 86400
    half_width_deg = scenario.station.longitude_half_width_deg
    figure = Figure(figsize=(10.2, 3.5), layout="constrained")
    longitude, inclination, eccentricity = figure.subplots(1, 3)
    limit = {"edgecolor": MUTED, "facecolor": "none", "linestyle": "--", "zorder": 3}

    early = days <= 20
    longitude.plot(days[early], rows.longitude_offset_deg[early], color=BLUE, linewidth=1)
    longitude.axhspan(-half_width_deg, half_width_deg, **limit)
    longitude.set(title="Longitude, first 20 days", xlabel="days", ylabel="east of the station (°)", xlim=(0, 20))

    inclination.plot(rows.inclination_x_deg, rows.inclination_y_deg, color=BLUE, linewidth=1)
    inclination.add_patch(Circle((0, 0), scenario.station.latitude_half_width_deg, **limit))
    inclination.set(title="Inclination vector, one year", xlabel="$i_x$ (°)", ylabel="$i_y$ (°)")

    eccentricity.plot(1e4 * rows.eccentricity_x, 1e4 * rows.eccentricity_y, color=BLUE, linewidth=0.3)
    eccentricity.add_patch(Circle((0, 0), 1e4 * np.radians(half_width_deg) / 2, **limit))
    eccentricity.set(title="Eccentricity vector, one year", xlabel="$e_x$ ($10^{-4}$)", ylabel="$e_y$ ($10^{-4}$)")
    for panel in (inclination, eccentricity):
        panel.plot(0, 0, "o", color=ORANGE, zorder=4)
        panel.set_aspect("equal", adjustable="datalim")
    return figure


def thruster_geometry() -> Figure:
    figure, (cant, slew, cone) = diagrams(
        "Cant, seen along the track", "Slew, seen from the north", "A steerable thruster"
    )

    def satellite(panel: Axes, up: str, right: str, nozzle_deg: float, name: str) -> None:
        """The body, with the Earth to the left, and a thruster that pushes through the centre of mass."""
        panel.add_patch(Rectangle((-0.25, -0.25), 0.5, 0.5, color=GRID))
        panel.plot([0, 0], [-1.1, 0], ":", [-1.2, 0], [0, 0], ":", color=MUTED)
        arrow(panel, (0, 0), (0, 1.05), MUTED)
        arrow(panel, (0, 0), (1.15, 0), MUTED)
        label(panel, (0, 1.16), up, MUTED)
        label(panel, (0.85, -0.12), right, MUTED)
        label(panel, (-0.85, -0.13), "to the Earth", MUTED)
        nozzle = [polar(0.3, nozzle_deg), polar(0.52, nozzle_deg - 10), polar(0.52, nozzle_deg + 10)]
        panel.add_patch(Polygon(nozzle, color=INK))
        panel.plot(*np.transpose([polar(0, 0), polar(0.3, nozzle_deg)]), color=BLUE, linewidth=1)
        label(panel, polar(0.88, nozzle_deg), name)
        arrow(panel, (0, 0), polar(1.15, nozzle_deg + 180), BLUE, width=2)
        label(panel, polar(1.1, nozzle_deg + 180) + np.array([0, 0.15 * np.sign(-nozzle_deg)]), "acceleration", BLUE)

    satellite(cant, "N (north)", "R (up)", 45, "north\nthruster")
    mark_angle(cant, 0.55, 225, 270)
    label(cant, polar(0.72, 248), "cant")

    satellite(slew, "T (east)", "R (up)", -30, "west\nthruster")
    mark_angle(slew, 0.6, 150, 180)
    label(slew, polar(0.66, 163) + np.array([0, 0.08]), "slew", align="right")

    # The cone's apex is at the origin, and its axis points up the page.
    cone.set(ylim=(-0.55, 2.05))
    half_angle_deg = 28
    rim = polar(1.5, 90 - half_angle_deg)
    cone.add_patch(Polygon([(0, 0), rim, rim * [-1, 1]], facecolor="#e5f1f8", edgecolor=MUTED))
    cone.add_patch(Ellipse((0, rim[1]), 2 * rim[0], 0.3, facecolor="#f2f8fb", edgecolor=MUTED))
    cone.add_patch(Polygon([(0, 0), (-0.1, -0.25), (0.1, -0.25)], color=INK))
    arrow(cone, (0, 0), (0, 1.75), INK)
    label(cone, (0, 1.87), "direction_rtn")
    arrow(cone, (0, 0), polar(1.38, 107), BLUE, width=2)
    label(cone, (-0.62, 0.85), "one burn's\nacceleration", BLUE, "right")
    mark_angle(cone, 0.7, 90 - half_angle_deg, 90)
    label(cone, (0.42, 0.6), "steering_deg", align="left")
    label(cone, (0, -0.38), "thruster")
    return figure


def horizons() -> Figure:
    """A sketch. The curves are not the output of the planner."""
    figure = Figure(figsize=(10.2, 5.2), layout="constrained")
    long, short = figure.subplots(2)

    def reference(days: np.ndarray) -> np.ndarray:
        return 0.8 * np.sin(2 * np.pi * days / 182) + 0.15 * np.sin(2 * np.pi * days / 13.7)

    days = np.linspace(0, 400, 2000)
    long.plot(days, reference(days), color=GREEN)
    long.axvspan(0, 8.5, color=BLUE, alpha=0.25, linewidth=0)
    long.annotate("short horizon", (8.5, -0.6), (22, -0.6), color=BLUE, va="center", arrowprops={"arrowstyle": "->"})
    label(long, (85, 0.7), "reference trajectory", GREEN, "left")
    for limit in (-1, 1):
        long.axhline(limit, color=MUTED, linestyle="--", linewidth=1)
    long.set(title="Long horizon: coarse steps, throttled thrust", xlim=(0, 400), ylim=(-1.15, 1.15))
    long.set_yticks([-1, 1], ["limit", "limit"])

    days = np.linspace(0, 8.5, 1000)
    burns_days = np.arange(0.4, 8.5, 1.0)
    planned = reference(days) + 0.12 * ((days - burns_days[0]) % 1 - 0.5)
    short.axvspan(0, 7, color=BLUE, alpha=0.08, linewidth=0)
    short.plot(days, reference(days), color=GREEN, label="reference trajectory")
    short.plot(days, planned, color=BLUE, label="planned trajectory")
    short.bar(burns_days, 0.08, width=0.07, bottom=-0.22, color=ORANGE, label="on/off pulses")
    short.plot(days[-1], planned[-1], "o", color=BLUE)
    label(short, (8.6, 0.25), "A terminal cost pulls\nthe final state toward\nthe reference.", align="left")
    for start, end, text in ((0, 7, "executed"), (7, 8.5, "planned again")):
        arrow(short, (start, 0.4), (end, 0.4), MUTED, "<->")
        label(short, ((start + end) / 2, 0.46), text)
    short.set(title="Short horizon: fine steps, on/off pulses", xlim=(0, 10.3), ylim=(-0.22, 0.55), yticks=[])
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for panel in (long, short):
        panel.set(xlabel="days from now", ylabel="an orbital element")
    return figure


def electric_year() -> Figure:
    """The README's picture: a year of the bundled all-electric satellite."""
    return geo_mpc.simulate(geo_mpc.load_scenario("electric")).plot()


if __name__ == "__main__":
    electric_year().savefig(FOLDER / "electric_year.png", dpi=100)
    rcParams.update({"font.size": 10.5, "axes.titlesize": 11, "axes.spines.top": False, "axes.spines.right": False})
    for draw in (box_and_elements, free_drift, thruster_geometry, horizons):
        draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=130)
