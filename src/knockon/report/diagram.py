"""The drawing of a network. Nodes carry numbers and a key, so that no name can hide another."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from knockon.display.numbers import percent
from knockon.report.document import Figure
from knockon.report.wording import short, term
from knockon.schema.errors import counted

if TYPE_CHECKING:
    from knockon.api.views import Picture
    from knockon.report.facts import Facts

_NAMED = 14
_CODE = 3  # A group's name of up to this length fits on its node.
_SMALLEST, _LARGEST, _ROOM_FOR_LABEL = 2.5, 26.0, 7.0
_STATES = {
    "first": "Defaults in the shock",
    "later": "Defaults through contagion",
    "standing": "Survives",
    "outside": "Not in the run",
}


def network(facts: Facts, picture: Picture) -> Figure:
    grouped, stressed = picture.group != "none", "defaults" in facts.pictures[0].nodes
    side = 440 if len(picture.nodes) > 12 else 260
    nodes = _placed(picture.nodes, side)
    nodes["state"] = _states(facts, nodes["id"]) if stressed and not grouped else "plain"
    failed = nodes["state"].isin(["first", "later"])
    nodes["failed"] = nodes["defaults"].str[-1] if stressed and grouped else 0
    if grouped:
        nodes["name"] = [short(term(k) if picture.group == "sector" else k) for k in nodes["id"]]
    else:
        nodes["name"] = facts.names[nodes["id"]].to_numpy()
    # Defaulters must leave some of the key to the largest survivors.
    named = pd.concat([nodes[failed].head(_NAMED - 4), nodes[~failed], nodes[failed]])
    named = named[~named.index.duplicated()].head(_NAMED).sort_index()
    if grouped and (nodes["name"].str.len() <= _CODE).all():
        nodes["label"] = nodes["name"]
    else:
        nodes["label"] = pd.Series(range(1, len(named) + 1), named.index).astype("str")
    nodes["label"] = nodes["label"].fillna("")
    nodes["wedge"] = [_wedge(node) for node in nodes.to_dict("records")]
    nodes["roomy"] = nodes["r"] >= _ROOM_FOR_LABEL
    shapes = {
        "side": side,
        "nodes": nodes.to_dict("records"),
        "links": _arrows(picture.links, nodes),
        "key": nodes.loc[named.index].to_dict("records"),
        "grouped": grouped,
        "stressed": stressed,
        "states": {k: v for k, v in _STATES.items() if stressed and k in set(nodes["state"])},
        "bases": sorted(set(picture.links["estimated"])),
    }
    title = f"Exposures by {picture.group}" if grouped else "Exposures between institutions"
    if picture is not facts.pictures[0]:
        title = "Exposures between the largest institutions"
    return Figure(title, "network.html", shapes, _caption(facts, picture, stressed))


def _placed(nodes: pd.DataFrame, side: int) -> pd.DataFrame:
    largest = min(0.42 * side / math.sqrt(len(nodes)), _LARGEST)
    reach, size = side / 2 - largest - 2, nodes["size"].to_numpy()
    return nodes.assign(
        x=side / 2 + reach * nodes["x"],
        y=side / 2 - reach * nodes["y"],
        r=np.maximum(largest * np.sqrt(size.clip(0) / (size.max() or 1)), _SMALLEST),
    )


def _states(facts: Facts, ids: pd.Series[str]) -> list[str]:
    rounds = facts.outcomes.set_index("id")["default_round"].astype(float)
    inside, when = ids.isin(rounds.index), ids.map(rounds)
    return list(
        np.select([~inside, when == 0, when > 0], ["outside", "first", "later"], "standing")
    )


def _wedge(node: dict[Any, Any]) -> str:
    """The path of a slice for the share of a group's members that default."""
    if not node["failed"]:
        return ""
    x, y, r = node["x"], node["y"], node["r"]
    turn = 2 * math.pi * min(node["failed"] / node["members"], 0.999)
    end = f"{x + r * math.sin(turn):.2f} {y - r * math.cos(turn):.2f}"
    return f"M{x:.2f} {y:.2f}V{y - r:.2f}A{r:.2f} {r:.2f} 0 {int(turn > math.pi)} 1 {end}Z"


def _arrows(links: pd.DataFrame, nodes: pd.DataFrame) -> list[dict[str, Any]]:
    """Curves from rim to rim. They bend to one side, so that the two directions stay apart."""
    centres = dict(zip(nodes["id"], nodes["x"] + 1j * nodes["y"], strict=True))
    radii = dict(zip(nodes["id"], nodes["r"], strict=True))
    bends = 0.12 * (1 + links.groupby(["lender", "borrower"]).cumcount())
    weights = np.sqrt(links["amount"] / (links["amount"].max() or 1))
    arrows = []
    for link in links.assign(bend=bends, weight=weights).iloc[::-1].to_dict("records"):
        start, end = centres[link["lender"]], centres[link["borrower"]]
        middle = (start + end) / 2 + 1j * link["bend"] * (end - start)
        start += (middle - start) / abs(middle - start) * radii[link["lender"]]
        end += (middle - end) / abs(middle - end) * (radii[link["borrower"]] + 4)
        points = (f"{point.real:.1f} {point.imag:.1f}" for point in (start, middle, end))
        arrows.append(
            {
                "path": "M{}Q{} {}".format(*points),
                "width": 0.4 + 1.6 * link["weight"],
                "opacity": 0.25 + 0.55 * link["weight"],
                "estimated": link["estimated"],
            }
        )
    return arrows


def _caption(facts: Facts, picture: Picture, stressed: bool) -> str:
    shown, grouped = picture.shown, picture.group != "none"
    nodes, of_nodes, links, of_links = (
        int(shown[key]) for key in ("nodes", "of_nodes", "links", "of_links")
    )
    noun, between = ("group", " between groups") if grouped else ("institution", "")
    text = "Arrows run from lender to borrower. A circle's area follows total assets"
    if facts.positions["total_assets"].hasnans:
        text += " or, where those are not known, the amount lent and borrowed"
    text += ", down to a smallest size."
    if nodes < of_nodes:
        which = "defaulters first" if "defaults" in picture.nodes else "the largest"
        text += f" Drawn: {nodes:,} of {counted(of_nodes, noun)}, {which}."
    if links < of_links:
        text += (
            f" Of {counted(of_links, 'link')}{between}, {links:,} are drawn, with "
            f"{percent(shown['amount_share'])} of their amount."
        )
    if grouped:
        text += " Links within a group are left out."
        if stressed and len(facts.outcomes) < len(facts.positions):
            text += " Members that were not in the run count as not defaulting."
    return text
