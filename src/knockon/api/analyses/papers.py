"""The papers' studies and systems, and the demo. None of them needs a dataset."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import cache
from io import BytesIO
from typing import Annotated, Any

from annotated_types import Ge

from knockon.api import demo as sample
from knockon.api import studies
from knockon.api.analyses.findings import Analysis, Asked, Columns, Findings, Picture, Table
from knockon.api.assessing import assess
from knockon.schema.descriptions import Description
from knockon.schema.errors import InputError, counted
from knockon.schema.parameters import Rare, Shown, labelled
from knockon.schema.vocabulary import folded

log = logging.getLogger(__name__)

_Seed = Rare[Annotated[int, Ge(0)]]
_NewName = Annotated[str, Shown("Name of the new dataset")]
# This setting of a generator names a file, which would be read on the server.
_FILE = "source"
_OF_REAL_BANKS = ("march-2023",)
_FINDINGS: Columns = {
    "source": ("Where in the paper", "text"),
    "paper": ("The paper", "text"),
    "ours": ("This run", "text"),
}


@cache
def descriptions() -> dict[str, dict[str, Any]]:
    """Each study's settings, and its generator's. Reading them imports every study."""

    def described(name: str, module: str, function: str) -> dict[str, Any]:
        about = Description.of_function(studies.function(name, module, function), name, name)
        # The defaults are the paper's, so every setting is folded away.
        kept = [replace(each, rare=True) for each in about.parameters if each.name != _FILE]
        summary = f"{studies.STUDIES[name]}."
        return replace(about, summary=summary, details=(), parameters=kept).facts()

    made = [name for name in studies.STUDIES if name not in _OF_REAL_BANKS]
    return {
        "study": {name: described(name, "experiments", "run") for name in studies.STUDIES},
        "generate": {name: described(name, "generator", "generate") for name in made},
    }


def study(
    asked: Asked,
    *,
    study: Annotated[str, Shown(metavar="STUDY")],
    full: Annotated[bool, Shown("At the paper's size")] = False,
    seed: _Seed = 0,
) -> Findings:
    """Repeats a paper's experiments, and sets its findings beside the results. Nothing is stored.

    Under Studies it runs on the paper's own system, and among a dataset's analyses on that dataset.

    Args:
        study: One that `knockon study` lists.
        full: Uses the paper's grids and numbers of draws, which can take hours.
        seed: For everything random.
    """
    system = asked.dataset.pull() if asked.name else None
    settings = asked.options.get("settings")
    found = studies.study(study, system, settings=settings, seed=seed, full=full)
    for note in found.notes:
        log.warning("%s", note)
    shown, tally = studies.for_reading(found.findings)
    tables = {"findings": Table("Findings", shown, _FINDINGS)}
    tables |= {name: Table(labelled(name), rows, raw=True) for name, rows in found.tables.items()}
    pictures = []
    for name, figure in found.figures.items():
        figure.savefig(drawn := BytesIO(), format="png", dpi=Picture.DPI)
        pictures.append(Picture.of(figure.get_suptitle() or labelled(name), drawn.getvalue()))
    headline = f"{found.title.removesuffix('.')}. {tally}"
    return Findings(headline.strip(), tables, pictures=pictures)


def generate(
    asked: Asked,
    *,
    study: Annotated[str, Shown(metavar="STUDY")],
    save_as: _NewName,
    seed: _Seed = 0,
) -> Findings:
    """Stores one of a study's systems as a dataset, to query, score and stress like any other.

    Args:
        study: One that `knockon study` lists.
        save_as: Such as banks-and-firms.
        seed: For everything random.
    """
    settings = asked.options.get("settings", {})
    if _FILE in map(folded, settings):
        raise InputError(f"The setting {_FILE} names a file, so only the command line takes it.")
    system = studies.generate(study, settings=settings, seed=seed)
    stored = asked.database.load(system, save_as)
    return Findings(
        f"Stored {save_as}, which the study {study} generated: "
        f"{counted(len(system.institutions), 'institution')} and "
        f"{counted(len(system.contracts), 'contract')}.",
        {"totals": Table("Totals", stored.reconciliation().totals, {"item": ("Item", "term")})},
        dataset=save_as,
    )


def demo(asked: Asked, *, save_as: _NewName = "eu-demo") -> Findings:
    """Loads 119 real EU banks, estimates their links, and runs an invented fall in bond prices.

    It shows the method, and is no assessment of any bank.

    Args:
        save_as: The banks, the run and a contagion score are stored under it.
    """
    banks = asked.database.load(sample.DATA, save_as)
    banks.reconstruct("max-entropy")
    run = assess(banks, {"model": sample.MODEL, "prices": sample.FALLS})
    falls = " and ".join(f"{asset} by {fall:.0%}" for asset, fall in sample.FALLS.items())
    return Findings(
        f"Stored {save_as}, estimated its interbank loans, and cut the price of {falls}. The links "
        "are estimates and the scenario is invented, so this is no assessment of any bank.",
        {},
        run=run,
        dataset=save_as,
    )


ANALYSES = (
    Analysis("study", "A paper's study", study, "settings", on="either"),
    Analysis("generate", "Generate a system", generate, "settings", on="nothing"),
    Analysis("demo", "The demo", demo, on="nothing"),
)
