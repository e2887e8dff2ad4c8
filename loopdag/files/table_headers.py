"""What the names in the header of a table of momenta mean."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from .text import suggestion, tidy

LONGEST_NAME = 100  # longer cells are prose, on which the patterns would be slow
COMPONENTS = ("E", "px", "py", "pz")
WEIGHT_NAMES = ("weight", "weights", "w", "wgt", "wt", "xwgtup", "eventweight")
CODE_NAMES = ("pdg", "pdgs", "pdgid", "pdgids", "pdgcode", "pdgcodes", "idup")
LEG_NAMES = ("leg", "name", "particle")
POINT_NAMES = ("event", "point", "evt", "eventid", "eventnumber")

_SPELLINGS = ("energy e pe p0 t 0", "px p1 x 1", "py p2 y 2", "pz p3 z 3")
_INDEX = {word: mu for mu, words in enumerate(_SPELLINGS) for word in words.split()}
_WORDS = "energy|p[ _]?[exyz]|[exyz]"
_UNIT = re.compile(r"(?:[(\[]\s*+|[/_ ]\s*+(?:in )?)[kmgt]ev(?:/c)?\s*+[)\]]?$", re.IGNORECASE)
_CODE = "pdg[ _]?(?:id|code)?|pid|id"
_CODE_FORMS = [re.compile(form, re.IGNORECASE) for form in (rf"(?:{_CODE})[ _.:]*(.+)", rf"(.+?)[ _.:]*(?:{_CODE})")]
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"(?P<mu>{_WORDS}|p[ _]?[0-3]|t)(?P<leg>)",  # px
        rf"(?P<leg>.+?)[ _.:]+(?P<mu>{_WORDS})",  # top_px
        rf"(?P<mu>{_WORDS})(?:[ _.:(\[]+|(?=\d))(?P<leg>.+?)[)\]]?",  # px_top, px1, px(top)
        rf"(?P<leg>.*\d)(?P<mu>{_WORDS})",  # p1x
        r"(?P<leg>.+?)[ _.:(\[^]+(?P<mu>p?[0-3]|t)[)\]]?",  # p1_0, top[0]
    )
]


@dataclass(frozen=True)
class Columns:
    """Where things stand in a row. `momenta` has four columns for each leg, or only four if a row is one leg."""

    momenta: tuple[int, ...]
    weight: int | None = None
    leg: int | None = None
    point: int | None = None
    codes: tuple[int, ...] = ()  # the particle code of each momentum


def word_of(name: str) -> str:
    """Without its case, its unit and its punctuation."""
    return re.sub(r"[(\[].*|[\W_]", "", name.casefold())


def _readings(cell: str) -> list[tuple[str, int]]:
    """Each (leg, component) that a name may stand for."""
    if len(cell) >= LONGEST_NAME:
        return []
    name = _UNIT.sub("", cell.strip()).rstrip()
    matches = (form.fullmatch(name) for form in _FORMS)
    return [(m["leg"], _INDEX[re.sub("[ _]", "", m["mu"].lower())]) for m in matches if m]


def is_header(cells: Sequence[str], of_legs: bool = False) -> bool:
    """Three of the four components are named; with `of_legs`, together with a leg."""
    return len({mu for cell in cells for label, mu in _readings(cell)[:1] if label or not of_legs}) >= 3


def leg_called(label: str, legs: Sequence[str]) -> int | None:
    for fold in (str, str.casefold):
        for text in (label, re.sub("^[pP]_?", "", label)):
            if len(found := [j for j, leg in enumerate(legs) if fold(leg) == fold(tidy(text))]) == 1:
                return found[0]
    return None


def in_order_of_legs(labels: Sequence[str], legs: Sequence[str]) -> list[int]:
    """For each leg, the position of its label. Labels are the legs' names, or numbers such as 1, 2, ... or p1, p2."""
    named = [leg_called(label, legs) for label in labels]
    if set(named) >= set(range(len(legs))) and len(labels) == len(legs):
        return [named.index(j) for j in range(len(legs))]
    numbered = [m for label in labels if (m := re.fullmatch(r"(\D*)(\d{1,3})", label.casefold()))]
    numbers = [int(m[2]) for m in numbered]
    counting = sorted(numbers) in (list(range(len(legs))), list(range(1, len(legs) + 1)))
    if counting and len(numbered) == len(labels) and len({m[1] for m in numbered}) == 1:
        return sorted(range(len(legs)), key=numbers.__getitem__)
    if len(labels) == len(legs) and None in named:
        label = labels[named.index(None)]
        raise ValueError(f"{label!r:.80} is not a leg of the process; {suggestion(label, legs)}")
    raise ValueError(f"the momenta are those of {list(labels)!r:.400}; the process needs each of {list(legs)} once")


def _only(words: list[str], names: Sequence[str], cells: Sequence[str]) -> int | None:
    found = [k for k, word in enumerate(words) if word in names]
    if len(found) > 1 and names in (WEIGHT_NAMES, CODE_NAMES):
        raise ValueError(f"both {cells[found[0]]!r:.80} and {cells[found[1]]!r:.80} name the {names[0]}; rename one")
    return found[0] if found else None


def _code_columns(cells: Sequence[str], labels: Sequence[str], legs: Sequence[str]) -> list[int]:
    """In a table of one point a row: for each of the labels of the momenta a column such as pdg1, or else none."""
    if len(plain := [k for k, cell in enumerate(cells) if word_of(cell) in CODE_NAMES]) == len(legs):
        return plain
    found = {}
    for column, cell in enumerate(cells):
        for match in (form.fullmatch(cell.strip()) for form in _CODE_FORMS if len(cell) < LONGEST_NAME):
            if match and (label := _label(match[1], legs)) in labels:
                found[label] = column
    return [found[label] for label in labels] if len(found) == len(labels) else []


def _label(label: str, legs: Sequence[str]) -> str:
    if (leg := leg_called(label, legs)) is not None:
        return label if label.isdigit() else legs[leg]
    return re.sub(r"^p_?(?=\d)", "", label.casefold())  # E1 belongs with p1x


def named_columns(cells: Sequence[str], legs: Sequence[str]) -> Columns:
    """Columns with other names are left alone."""
    readings = [_readings(cell) for cell in cells]
    groups: dict[str, dict[int, list[int]]] = {}
    for column, options in enumerate(readings):
        if options:
            # e_x is the x of a leg called e, and x_e the energy of a leg called x: the legs of the process decide.
            label, mu = next((o for o in options if leg_called(o[0], legs) is not None), options[0])
            groups.setdefault(_label(label, legs), {}).setdefault(mu, []).append(column)
    groups = {label: group for label, group in groups.items() if len(group) > 2 or label in legs}  # not x1, x2
    if set(legs) <= groups.keys():
        groups = {leg: groups[leg] for leg in legs}
    if list(groups) == [""] and len(legs) > 1 and all(len(own) == len(legs) for own in groups[""].values()):
        groups = {leg: {mu: [own[j]] for mu, own in groups[""].items()} for j, leg in enumerate(legs)}  # E px .. E px
    for label, group in groups.items():
        for mu, component in enumerate(COMPONENTS):
            if len(group.get(mu, ())) != 1:
                fault = f"{len(group[mu])} columns" if mu in group else "no column"
                raise ValueError(f"the header has {fault} for {component}{label and f' of {label!r}'}; it needs one")
    words = list(map(word_of, cells))
    weight = _only(words, WEIGHT_NAMES, cells)
    if weight is None and (close := difflib.get_close_matches("weight", words, 1, 0.8)):
        raise ValueError(f"the column {cells[words.index(close[0])]!r} is not known; did you mean 'weight'?")
    if list(groups) == [""]:
        own = tuple(groups[""][mu][0] for mu in range(4))
        leg, point, code = (_only(words, names, cells) for names in (LEG_NAMES, POINT_NAMES, CODE_NAMES))
        return Columns(own, weight, leg, point, () if code is None else (code,))
    if not groups:
        raise ValueError(f"the header names no whole momentum; write {legs[0]}_E, {legs[0]}_px, ... or E, px, py, pz")
    order, codes = in_order_of_legs(list(groups), legs), _code_columns(cells, list(groups), legs)
    momenta = tuple(list(groups.values())[k][mu][0] for k in order for mu in range(4))
    return Columns(momenta, weight, codes=tuple(codes[k] for k in order if codes))
