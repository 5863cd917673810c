"""Judge the files beside the packages, so that a load never succeeds without some exposures."""

from __future__ import annotations

import re

from knockon.loaders.core import archives, files, strays
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect
from knockon.loaders.formats.corep import codes, packages
from knockon.loaders.formats.corep.packages import Found
from knockon.schema.errors import InputError, listed
from knockon.schema.tables import Findings
from knockon.schema.vocabulary import folded

_SYNTAXES = {".xbrl": "XBRL-XML", ".xml": "XBRL-XML", ".json": "xBRL-JSON"}
_INSTANCE = re.compile(r"schemaRef|xbrl\.org/2021/xbrl-json")
_MODULE = re.compile(r"/mod/(\w+)\.xsd")
_EXPOSURE_TEMPLATE = re.compile(r"(?i)(?<![a-z0-9])c[ _]?(28|29|67)[._]00")
_CONVERT = "which knockon does not read; convert it to xBRL-CSV or leave it out"


def judge(found: Found, dialect: Dialect, findings: Findings) -> None:
    """Refuse the strays that may hold a return or exposures, and name all else that is not read."""
    loaded = {package.name for package in found.packages}
    others, xml = [], []
    for file in found.strays:
        named, module = packages.NAME.search(file.name), _instance_of(file)
        cause = None
        if named and named[0] in loaded:
            others += [file] if module is not None else files.tables_among([file])
        elif module and not packages.is_read(module):
            found.unread.append((str(file), module))
            xml.append(file)
        elif module is not None:
            cause = f"is {_SYNTAXES[file.suffix.lower()]}, {_CONVERT}"
        elif named and packages.is_read(named["module"]):
            cause = "is named as a report, but is no xBRL-CSV package in a zip; give it as one"
        elif not (cause := _as_template(file)):
            others += files.tables_among([file])
        if cause:
            findings.refuse(str(file), cause)
    strays.refuse_exposures(files.tables_among(others), dialect, findings)
    if others:
        findings.notes.append(f"Not part of a report package, so not read: {listed(others)}.")
    if found.unread and not found.packages and not findings.problems:
        modules = listed(sorted({module for _, module in found.unread if module})) or "none"
        raise InputError(
            f"No package holds a template that knockon reads (found: {modules}). It reads "
            f"{', '.join(map(codes.label, codes.datapoints()))}."
            + (" If you have one as XML or JSON, convert it to xBRL-CSV." if xml else "")
        )
    if found.unread:
        names = listed(name for name, _ in found.unread)
        findings.notes.append(f"Set aside, as {packages.UNREAD}: {names}.")


def _instance_of(file: File) -> str | None:
    """The module of a report in XML or JSON: empty if it names none, None for any other file."""
    if (suffix := file.suffix.lower()) not in _SYNTAXES:
        return None
    head = archives.head(file)
    if suffix != ".xbrl" and not ("eba.europa.eu" in head and _INSTANCE.search(head)):
        return None
    return named[1].lower() if (named := _MODULE.search(head)) else ""


def _as_template(file: File) -> str | None:
    """Why the file cannot be passed over, if it looks like a template of exposures."""
    is_table = file.suffix.lower() in files.SUFFIXES
    head = files.peek(file).lower() if is_table else ""
    facts = set(re.findall(r"dp\d+", head)) if "factvalue" in folded(head) else set()
    by_facts = any(facts & codes.datapoints()[template].keys() for template in codes.LISTS)
    is_sheet = is_table or file.suffix.lower() in (".xls", ".ods", ".gz")
    if by_facts or (is_sheet and _EXPOSURE_TEMPLATE.search(file.name)):
        return (
            "looks like a template of exposures, but is not a table of any package. Put it beside "
            "its parameters.csv under the template's name, such as c_28.00.csv, or leave it out"
        )
    return None
