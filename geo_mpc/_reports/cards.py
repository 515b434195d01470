"""How Jupyter shows a run."""

from collections.abc import Mapping
from typing import Any

from geo_mpc._core.markup import card
from geo_mpc._reports import facts, words
from geo_mpc._reports.report import Content, Facts, template_blocks, tone
from geo_mpc._simulation.flight import Flight


def run_card(flight: Flight, summary: Mapping[str, Any]) -> str:
    """The verdict, the results and the thrusters' shares."""
    contents: list[Content] = [facts.results(flight, summary)]
    if prospects := facts.delta_v_by_axis(flight) | facts.prospects(flight, summary):
        contents.append(Facts(prospects))
    if flight.burns:
        contents.append(facts.thrusters(flight, summary))
    colour = tone(words.went_well(summary), words.needs_attention(summary))
    blocks = [block for content in contents for block in template_blocks(content)]
    return card(summary["name"], blocks, summary["verdict"], colour)
