"""The result columns, channels and causes of default that every model has."""

from collections.abc import Mapping

from knockon.schema.descriptions import Channel, ResultColumn
from knockon.schema.parameters import labelled
from knockon.schema.vocabulary import LAYERS
from knockon.simulation.core import capital

_IF_ANY = "Given when the model does anything with no shock at all."
COLUMNS = {
    "defaulted": ResultColumn("Defaulted", "flag"),
    "default_round": ResultColumn("Round of default", "count", "Round 0 is the shock."),
    "default_cause": ResultColumn("Cause", "term"),
    "insolvent_before": ResultColumn(
        "Insolvent before the shock", "flag", "Whatever the model gives as a cause.", on_node=False
    ),
    "equity_before": ResultColumn("Equity before", "amount", on_node=False),
    "equity_after": ResultColumn("Equity after", "amount"),
    "loss": ResultColumn("Total loss", "amount", "From the shock and from contagion."),
    "shock_loss": ResultColumn("Loss from the shock", "amount", on_node=False),
    "contagion_loss": ResultColumn("Loss from contagion", "amount", on_node=False),
    "first_round_loss": ResultColumn("First-round loss", "amount", on_node=False),
    "later_loss": ResultColumn("Loss in later rounds", "amount", on_node=False),
    "booked_loss": ResultColumn(
        "Rate loss borne at once", "amount", "Of a rate shock: part of shock_loss.", on_node=False
    ),
    "hidden_loss": ResultColumn(
        "Rate loss hidden", "amount", "Of a rate shock: borne only on a sale.", on_node=False
    ),
    "unrealised_loss": ResultColumn("Loss from the rate shock", "amount", "Those two together."),
    "baseline_defaulted": ResultColumn("Defaults with no shock", "flag", _IF_ANY),
    "baseline_loss": ResultColumn("Loss with no shock", "amount", _IF_ANY, on_node=False),
    "net_loss": ResultColumn("Net loss", "amount", _IF_ANY),
    **capital.COLUMNS,
}
# The parts of the contagion loss, for a model that values claims in more than one layer.
BY_LAYER = {
    f"loss_{layer}": ResultColumn(f"Loss on {layer} contracts", "amount", on_node=False)
    for layer in LAYERS
}

CHANNELS = {
    "shock": Channel("Shock"),
    "price_fall": Channel("Fall in price", "asset"),
    "rate_shock": Channel("Move in yields", "asset"),
    **{layer: Channel(labelled(layer), "institution") for layer in LAYERS},
}

CAUSES = {
    "insolvent": "Insolvent before the shock",
    "baseline": "Fails even with no shock",
    "shock": "Shock",
    "contagion": "Contagion",
}


def columns(own: Mapping[str, ResultColumn]) -> dict[str, ResultColumn]:
    """With a model's `own`, and the fall in the CET1 ratio that each of its losses makes."""
    steps = {"shock": "the shock", "contagion": "contagion", "rwa": "other changes"}
    steps |= {name[5:]: name[5:].replace("_", " ") for name in own if name.startswith("loss_")}
    falls = {
        f"depletion_{name}_bp": ResultColumn(
            f"Fall in CET1: {label}", "basis_points", on_node=False
        )
        for name, label in steps.items()
    }
    return {**COLUMNS, **own, **falls}
