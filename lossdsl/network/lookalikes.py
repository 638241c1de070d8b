"""Extra columns that may stand for a standard one. They are named in a warning, and never read in its place."""

import difflib
import re
import unicodedata
from collections.abc import Collection

import pandas as pd

from lossdsl.errors import enumerate_some, means_another
from lossdsl.language.habits import is_unit
from lossdsl.network.columns import GENERATORS, STORAGE, Column, Schema, TableError, cost_columns
from lossdsl.network.headers import BRACKETED_UNIT, SUFFIXED_UNIT, same_unit, squeeze

# Without one of these the answer is far off, so any extra column of numbers may be it.
_ESSENTIAL = {
    "buses": ("demand",),
    "generators": ("pmax", "cost_1"),
    "lines": ("rating", "r"),
    "links": ("pmax",),
    "storage": (),
}
# These are often left out. An extra column may be one of them if it has one of these words.
_TELLING_WORDS = {
    "pmin": "min minimum pmin pgmin plow lower stable msg lsl",
    "in_service": "status service inservice online offline off out open disconnected active available closed outage",
    "reactive_demand": "reactive mvar kvar q ql qd qload qdemand",
    "cost_2": "quadratic quad c2",
    "tap": "tap ratio turns",
    "shift_deg": "shift phase",
    "charging": "charging susceptance b bc bij",
    "loss_1": "loss losses efficiency",
}
_UNRELATED_WORD = re.compile(
    r"lat|latitude|lon|lng|longitude|length|year|emissions?|co2|ramp|machine|reserve|startup|shutdown|up|down|time"
)
_MEANINGS = {
    "demand": "the demand in MW",
    "reactive_demand": "the reactive demand in MVAr",
    "pmin": "the least output in MW",
    "pmax": "the greatest output in MW",
    "cost_1": "the price of output in $/MWh",
    "cost_2": "the cost in $/h per MW squared",
    "rating": "the limit on the flow in MW",
    "r": "the whole line's resistance in p.u.",
    "x": "the whole line's reactance in p.u.",
    "charging": "the total shunt susceptance in p.u.",
    "power": "the most that it charges or discharges, in MW",
    "energy": "the most that it holds, in MWh",
    "charge_efficiency": "the share of the charge that is stored, such as 0.9",
    "ramp_up": "the greatest rise in MW per hour",
    "ramp_down": "the greatest fall in MW per hour",
    "tap": "the turns ratio in p.u.",
    "shift_deg": "the phase shift in degrees",
    "in_service": "true by default, and `in_service = false` takes equipment out",
    "loss_1": "the share of the power that is lost, such as 0.02",
}
# Other tools give these in other units, or mean something else by a like word.
_EASILY_MISTAKEN = ("r", "x", "charging", "loss_1", "charge_efficiency", "ramp_up", "ramp_down")
COSTS_OPTION = (
    "A .rop, .m or .csv file of costs goes in `--costs` or `load_network(costs=...)`. "
    "`--costs losses` dispatches for the least losses."
)
_REACTIVE = re.compile(r"^q|reactive|var$")


def check_names(table: Schema, names: Collection[str], has_rows: bool) -> list[str]:
    """Refuses a table without a required column. Warns of extra ones that resemble a standard one."""
    meant = {
        name: column for name in names if table.find(name) is None and (column := lookalike(table, name))
    }
    for column in table.columns:
        if column.default is None and column.name not in names and has_rows:
            present = enumerate_some((f"`{name}`" for name in names), limit=20) or "none"
            fixes = [
                f"Rename `{name}` to `{column.name}`.{caveat(name, column)}"
                for name in meant
                if meant[name] is column
            ]
            meaning = f", with {_MEANINGS[column.name].removesuffix('.')}" if column.name in _MEANINGS else ""
            fix = fixes[0] if fixes else f"Add it{meaning}. The columns here are {present}."
            raise TableError(table.name, f"there is no column `{column.name}`", fix)
    return [
        lookalike_warning(table, name, column)
        for name, column in meant.items()
        if column.name not in names or is_typo(name, column)
    ]


def lookalike_warning(table: Schema, name: str, column: Column) -> str:
    return (
        f"The column `{name}` of {table.name} is not a standard one, so the dispatch does not use it. "
        f"Did you mean `{column.name}`?{caveat(name, column)}"
    )


def caveat(name: str, column: Column) -> str:
    """What else must change, besides the name, for this to be that column."""
    unit = _split_unit(name)[1]
    if column.unit and unit and not same_unit(unit, column):
        return f" That is in {column.unit}, so convert the values from {unit.removesuffix('.')}."
    if column.name in _EASILY_MISTAKEN:
        return f" That is {_MEANINGS[column.name].removesuffix('.')}."
    return ""


def unused_columns(table: Schema, frame: pd.DataFrame, given: Collection[str]) -> dict[str, list[str]]:
    """A warning for each standard column that is not `given` and that extra ones may stand for, with their names."""
    extras = [name for name in frame.columns if name != "id" and table.find(name) is None]
    meant = {name: column.name for name in extras if (column := lookalike(table, name))}
    # `check_names` has named those that resemble an absent column.
    named = {name: column for name, column in meant.items() if column not in frame}
    warnings = {}
    for wanted in (*_ESSENTIAL[table.name], *_TELLING_WORDS):
        column = table.find(wanted)
        if column is None or wanted in given:
            continue
        if column.kind == "cost" and not cost_columns(given):
            continue  # There are points, or no cost at all, which is an error of its own.
        suspects = [
            name for name in extras if name not in named and _may_be(table, wanted, name, frame[name])
        ]
        if suspects:
            warnings[_unused_warning(table, wanted, suspects)] = suspects
    return warnings | (unused_store_columns(frame) if table is STORAGE else {})


def unused_store_columns(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Other tools have many more rules for a store, so any extra number may be one that the user counts on."""
    warnings = {}
    for name, values in frame.items():
        name = str(name)
        is_extra = name != "id" and STORAGE.find(name) is None and lookalike(STORAGE, name) is None
        if is_extra and pd.to_numeric(values, errors="coerce").notna().any():
            fix = "Only a constraint or an objective of your own can use it."
            if name.isidentifier() and not {"min", "minimum", "reserve"}.isdisjoint(_words(name)):
                fix = f"For a least level in MWh, add to the model: `constraint [s in storage]: level[s] >= s.{name}`."
            warnings[f"The dispatch does not use `{name}` in storage. {fix}"] = [name]
    return warnings


def _unused_warning(table: Schema, wanted: str, names: list[str]) -> str:
    listed = enumerate_some((f"`{name}`" for name in names), limit=30)
    return (
        f"The dispatch does not use {listed} in {table.name}. "
        f"If {'one of these' if names[1:] else 'that'} is meant as `{wanted}`, rename it. "
        f"`{wanted}` is {_MEANINGS[wanted].removesuffix('.')}."
    )


def missing_cost_fix(frame: pd.DataFrame) -> str:
    """How to give generators a cost, by way of the column that may hold it."""
    extras = [name for name in frame.columns if GENERATORS.find(name) is None]
    fix = "Give the price of output in $/MWh, in a column `cost_1`."
    if suspects := [name for name in extras if re.search(r"cost|price|offer|bid|mwh|[$€£]", name.lower())]:
        return f"The dispatch does not use {enumerate_some(f'`{name}`' for name in suspects)}. {fix}"
    if "unit_id" in frame:
        return f"A RAW file holds no costs. {COSTS_OPTION}"
    fix += " In a network block, write `cost = 20 * P`. A MATPOWER file needs a `gencost` table."
    if suspects := [name for name in extras if _may_be(GENERATORS, "cost_1", name, frame[name])]:
        fix += f" The dispatch does not use {enumerate_some((f'`{name}`' for name in suspects), limit=30)}."
    return f"{fix} {COSTS_OPTION}"


def _may_be(table: Schema, wanted: str, name: str, values: pd.Series) -> bool:
    words = set(_words(name))
    if any(map(_UNRELATED_WORD.fullmatch, words)) or (table.name == "buses" and name in ("x", "y")):
        return False
    if wanted not in _ESSENTIAL[table.name]:
        return not words.isdisjoint(_TELLING_WORDS[wanted].split()) and not (
            wanted == "pmin" and _is_reactive(name)
        )
    if values.dtype.kind in "fiu":
        return bool(values.notna().any())
    return bool(values.head(100).astype(str).str.match(r"\s*[-+$€£]?[0-9]").any())


def lookalike(table: Schema, name: str) -> Column | None:
    """The standard column that an extra one resembles most, by its spelling or as another tool's word."""
    nearest = max(table.columns, key=lambda column: _likeness(name, column))
    return nearest if nearest.kind != "text" and _likeness(name, nearest) >= 0.75 else None


def is_typo(name: str, column: Column) -> bool:
    """Whether a name is a slip of the finger, unlike `demand_2030` or `capacity`."""
    squeezed, standard = squeeze(name[:100]), squeeze(column.name)
    if (
        column.optional
        or (standard in squeezed and len(squeezed) > len(standard) + 1)
        or squeezed[-1:].isdigit()
    ):
        return False
    return (
        sorted(squeezed) == sorted(standard)
        or difflib.SequenceMatcher(None, squeezed, standard).ratio() > 0.8
    )


def _likeness(name: str, column: Column) -> float:
    name = name[:100]
    squeezed, standard = squeeze(_split_unit(name)[0]), squeeze(column.name)
    if column.unit == "MW" and _is_reactive(name) and not column.name.startswith("rating"):
        return 0.0
    if squeezed in map(squeeze, column.aliases.split()):
        return 1.0
    if sorted(squeezed) == sorted(standard) or (len(standard) > 3 and standard in squeezed):
        return 0.9 + len(standard) / 1000
    if means_another(squeezed.rstrip("0123456789"), standard):
        return 0.0
    return difflib.SequenceMatcher(None, squeezed, standard).ratio()


def _is_reactive(name: str) -> bool:
    return any(_REACTIVE.search(word) and word not in ("quad", "quadratic", "var") for word in _words(name))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name[:100]))
    return re.findall(r"[^\W_]+", spaced.casefold())


def _split_unit(name: str) -> tuple[str, str]:
    """`Load (kW)`, `load_kw`, `load in kW` and `loadkW`, as the name and the unit."""
    name = name[:100].strip()
    if found := BRACKETED_UNIT.fullmatch(name) or SUFFIXED_UNIT.fullmatch(name):
        return re.sub(r"[ _]in$", "", found[1]), found[2]
    found = re.fullmatch(r"(.+?)(?:[ _,/]+(?:in[ _])?(\w\w+)|([kMG](?:Wh?|VAr?)|%))", name)
    if found and (found[3] or is_unit(found[2])) and found[2] not in ("min", "per"):
        return found[1], found[2] or found[3]
    return name, ""
