"""Find xBRL-CSV report packages among files, and read what each says about itself."""

from __future__ import annotations

import datetime as dt
import re
import zipfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from knockon.loaders.core import archives, documents, files
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect
from knockon.loaders.formats.corep import codes
from knockon.schema import dates
from knockon.schema.cells import as_text
from knockon.schema.errors import Problem, listed
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import folded

CONSOLIDATED, INDIVIDUAL, UNSTATED = "CON", "IND", "unstated"
UNREAD = "a module that knockon does not read"
FACT_COLUMNS = ("datapoint", "factValue")

_TEMPLATE = re.compile(r"[a-z]{1,3}_\d{2,3}\.\d\d(\.\d)?(\.[a-z]{1,2})?")
_FINEST = 0.005
# The filer and scope, its country, the framework, the module, the date and the time of creation.
NAME = re.compile(
    r"[A-Z0-9]{20}(?:\.(?P<scope>[A-Z]+))?_(?P<country>[A-Z]{2})_[A-Z0-9]+_"
    r"(?P<module>[A-Z0-9]+)_\d{4}-\d\d-\d\d_(?P<created>\d{14,17})",
    re.IGNORECASE,
)
_ENTITY = re.compile(r"(?:\w+:)?(?P<filer>[^\s:#]+?)(?:\.(?P<scope>[A-Z]+))?", re.IGNORECASE)
_MODULE = re.compile(r"/mod/(?P<module>\w+?)(?:_(?P<scope>con|ind))?\.json", re.IGNORECASE)
# For a package that does not name its module.
_MODULES = {
    "corep_le": ("c_26", "c_27", "c_28", "c_29"),
    "corep_alm": ("c_67",),
    "corep_of": ("c_01", "c_02", "c_03", "c_04"),
    "corep_lr": ("c_40", "c_47"),
    "gsii": ("g_01",),
    "codis": ("k_61", "k_70"),
}


@dataclass(eq=False)
class Package:
    """One filer's report of one module, with a count of the facts read and set aside.

    `created` is the time in its name, or empty. `rounding` is how far an amount may be from
    the true one. `rate` takes amounts to the dataset's currency. `currency` may be empty in a
    report with no amounts.
    """

    name: str
    filer: str
    scope: str
    date: dt.date
    currency: str
    module: str
    created: str
    country: str | None
    rounding: float
    parameters: File
    indicators: File | None
    tables: dict[str, File]
    rate: float = 1.0
    read: int = 0
    set_aside: Counter[str] = field(default_factory=Counter)
    unused: str | None = None

    @property
    def archive(self) -> Path | None:
        """The zip file on disk that it is directly in."""
        if not isinstance(self.parameters, zipfile.Path):
            return None
        path = Path(self.parameters.root.filename or "")
        return path if path.is_file() else None

    def fingerprints(self) -> tuple[str, ...]:
        """The hash of its zip file or, if it has none on disk, of each file that is read."""
        if archive := self.archive:
            return files.fingerprints([archive])
        used = [file for name, file in self.tables.items() if name in codes.datapoints()]
        return tuple(f"{self.name}/{one}" for one in files.fingerprints([self.parameters, *used]))


@dataclass
class Found:
    """`unread` holds the name and module of each report of a module that knockon does not read.

    `strays` are the files that are in no package.
    """

    packages: list[Package] = field(default_factory=list)
    unread: list[tuple[str, str]] = field(default_factory=list)
    strays: list[File] = field(default_factory=list)


def is_part(file: File) -> bool:
    """Whether a file can only be from an EBA report."""
    if file.suffix.lower() == ".xbrl":
        return "eba.europa.eu" in archives.head(file)
    if file.suffix.lower() not in files.SUFFIXES:
        return False
    if _role(file) == "parameters":
        return {"entityid", "refperiod"} <= set(re.findall("[a-z]+", files.peek(file).lower()))
    return bool(_TEMPLATE.fullmatch(_role(file))) and "factvalue" in folded(files.peek(file))


def find(every: Sequence[File], dialect: Dialect, findings: Findings) -> Found:
    """Sort files into packages, in an order that does not depend on the order of the files."""
    folders: dict[str, dict[str, File]] = {}
    for file in every:
        folders.setdefault(str(file.parent), {})[file.name] = file
    found = Found()
    for folder, named in sorted(folders.items()):
        inside = [named[name] for name in sorted(named)]
        parts = [file for file in inside if _belongs(file)]
        if any(map(is_part, parts)):
            _add(found, folder, parts, dialect, findings)
        else:
            parts = []
        found.strays += [file for file in inside if file not in parts]
    found.packages.sort(key=lambda package: (package.filer, package.module, package.name))
    return found


def is_read(module: str) -> bool:
    """Whether knockon reads a module, by its name in an address or in a package's name."""
    return re.sub("(con|ind)$", "", folded(module)) in map(folded, (*_MODULES, "corep"))


def rounding_of(decimals: str) -> float:
    """How far an amount may be from the true one. Decimals state a precision, not a scale."""
    if decimals.upper() == "INF":
        return _FINEST
    places = re.fullmatch(r"(-?\d{1,2})([.,]0*)?", decimals)
    return max(0.5 * 10.0 ** -int(places[1]), _FINEST) if places else 0.5


def table(
    file: File, headers: Sequence[str], dialect: Dialect, findings: Findings
) -> RawTable | None:
    return next(iter((files.read(file, headers, dialect, findings) or {}).values()), None)


def places(raw: RawTable, names: Sequence[str]) -> list[int]:
    wanted = set(map(folded, names))
    return [place for place, name in enumerate(raw.frame.columns) if folded(name) in wanted]


def column(raw: RawTable, names: Sequence[str], findings: Findings) -> list[str] | None:
    """The trimmed cells under any one of `names`; None, with a problem, unless there is one."""
    if len(found := places(raw, names)) == 1:
        return [(as_text(cell) or "").strip() for cell in raw.frame.iloc[:, found[0]].tolist()]
    others = f"is missing; the columns are {listed(raw.frame.columns, 12)}"
    cause = "appears twice in the header" if found else others
    findings.refuse(raw.source, cause, column=" or ".join(names))
    return None


def pairs(
    file: File, key: str, value: str, dialect: Dialect, findings: Findings
) -> dict[str, tuple[str, int]] | None:
    """A table of two columns: each value and its row, by its key in lower case."""
    if (raw := table(file, (key, value), dialect, findings)) is None:
        return None
    keys, values = column(raw, [key], findings), column(raw, [value], findings)
    if keys is None or values is None:
        return None
    found: dict[str, tuple[str, int]] = {}
    for name, text, row in zip(keys, values, raw.rows.tolist(), strict=True):
        first, first_row = found.setdefault(name.lower(), (text, row))
        if first != text:
            cause = f"{name} is {text!r} here but {first!r} on row {first_row}"
            findings.refuse(raw.source, cause, row=row, column=value)
    return found


def _role(file: File) -> str:
    return file.stem.lower()


def _belongs(file: File) -> bool:
    role = _role(file)
    known = role in ("parameters", "filingindicators", "footnotes") or _TEMPLATE.fullmatch(role)
    is_table = bool(known) and file.suffix.lower() in files.SUFFIXES
    return is_table or file.name.lower() == "report.json"


def _add(
    found: Found, folder: str, parts: Sequence[File], dialect: Dialect, findings: Findings
) -> None:
    """Faults are held back until the module is known: those of one not read stop nothing."""
    roles: dict[str, File] = {}
    held = Findings()
    for file in parts:
        if (first := roles.setdefault(_role(file), file)) is not file:
            held.refuse(str(file), f"is the same table as {first.name}; keep one")
    tables = {role: file for role, file in roles.items() if _TEMPLATE.fullmatch(role)}
    module, module_scope = _module(roles.get("report"), tables, dialect, held)
    # The zip and the folder in it both bear the name, and a resubmission may update only one.
    named = max(NAME.finditer(folder), key=lambda name: name["created"], default=None)
    name = named[0] if named else re.sub(r"(?i)[/\\]+(reports)?[/\\]*$", "", folder)
    has_facts = any(template in codes.datapoints() for template in tables)
    # An empty report of a known module counts, since it can replace an earlier one.
    if not (has_facts or is_read(module or (named["module"] if named else ""))):
        found.unread.append((name, module))
        read = (table(file, FACT_COLUMNS, dialect, held) for file in tables.values())
        rows = sum(len(raw.rows) for raw in read if raw)
        findings.account(name, rows, {UNREAD: rows})
        return
    findings.problems += held.problems + _unknown_variants(tables)
    findings.notes += held.notes
    if "parameters" not in roles:
        cause = "has no parameters.csv to give the filer, date and currency; load the whole package"
        findings.refuse(folder, cause)
        return
    if (stated := _parameters(roles["parameters"], has_facts, dialect, findings)) is None:
        return
    entity, date, currency, rounding = stated
    scope = entity["scope"] or module_scope or (named and named["scope"])
    package = Package(
        name=name,
        filer=entity["filer"].upper(),
        scope=scope.upper() if scope else UNSTATED,
        date=date,
        currency=currency,
        module=module,
        created=named["created"].ljust(17, "0") if named else "",
        country=named["country"].upper() if named else None,
        rounding=rounding,
        parameters=roles["parameters"],
        indicators=roles.get("filingindicators"),
        tables=tables,
    )
    found.packages.append(package)


def _unknown_variants(tables: Mapping[str, File]) -> list[Problem]:
    """To pass over a table such as C 28.00.a would lose its exposures."""
    known = (*codes.LISTS, codes.FUNDING_BY_CURRENCY)
    cause = f"is no table of a known release, which has {', '.join(known)}; rename or remove it"
    return [
        Problem(str(file), None, None, cause)
        for template, file in tables.items()
        if template not in known and template[:5] in {name[:5] for name in known}
    ]


def _parameters(
    file: File, has_amounts: bool, dialect: Dialect, findings: Findings
) -> tuple[re.Match[str], dt.date, str, float] | None:
    if (given := pairs(file, "name", "value", dialect, findings)) is None:
        return None

    def fault(name: str, expected: str) -> None:
        text, row = given.get(name.lower(), ("", None))
        cause = f"{name} is {repr(text) if text else 'missing'}; it must be {expected}"
        findings.refuse(str(file), cause, row=row, column="value")

    text = {name: value for name, (value, _) in given.items()}
    if not (entity := _ENTITY.fullmatch(text.get("entityid", ""))):
        fault("entityID", "the filer's LEI and scope, as in rs:LEI.CON")
    period = text.get("refperiod", "")
    if not (date := dates.parse([period])[0].get(period)):
        fault("refPeriod", "a date, as YYYY-MM-DD")
    money = re.fullmatch("(?:ISO4217:)?([A-Z]{3})", text.get("basecurrency", "").upper())
    if has_amounts and not money:
        fault("baseCurrency", "a currency, as in iso4217:EUR")
        return None
    currency, rounding = money[1] if money else "", rounding_of(text.get("decimalsmonetary", ""))
    return (entity, date, currency, rounding) if entity and date else None


def _module(
    report: File | None, tables: dict[str, File], dialect: Dialect, findings: Findings
) -> tuple[str, str | None]:
    """The module's name and, in older releases, the scope that is part of it."""
    content = documents.read(report, dialect, findings) if report else None
    about = content.get("documentInfo") if isinstance(content, dict) else None
    if named := _MODULE.search(str(about.get("extends")) if isinstance(about, dict) else ""):
        return named["module"].lower(), named["scope"]
    held = {template[:4] for template in tables}
    return "+".join(name for name, own in _MODULES.items() if held.intersection(own)), None
