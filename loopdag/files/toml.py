"""TOML as people type it, with the line of every key, which tomllib does not keep."""

from __future__ import annotations

import math
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from .text import check_is_file, number, open_lines

MOST_LINES = 1_000_000
LONGEST = 1 << 24  # characters; a file of momenta given in place of the process must not fill the memory

Key = tuple[str | int, ...]  # such as ("mu2",), ("leg", 2) or ("leg", 2, "mass")

_TEXT = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*'''
_WORD = re.compile(rf"(?P<text>{_TEXT})|(?P<word>[^\s=,\[\]{{}}#\"']++)(?![ \t]*=)|[^\s=,\[\]{{}}#\"']++|[^\S\n ]")
_TOKEN = re.compile(
    rf"""^[ \t]*+\[\[?[ \t]*(?P<table>[A-Za-z_][\w-]*+)|(?P<key>[\w-]++|"[\w-]++"|'[\w-]++')[ \t]*=|[\w-]++|{_TEXT}"""
    r"|(?P<bracket>[{}])",
    re.MULTILINE,
)
# The time and memory of tomllib grow with the square of the number of parts in a dotted key.
_DOTTED = re.compile(r"""(?:\. *+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,1000}+"|'[^'\n]{0,1000}+') *+){32}""")
_SLIPS = (
    (r"[\u201c\u201d\u2018\u2019]", 'use plain quotes, as in name = "t"'),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[+-]?\d+,\d", "write numbers with a decimal point, as in 4.75"),
    (r"\d\s*[jiI]\b", 'put a complex number in quotes, as in "6400-160j"'),
    (r"=\s*[+-]?[\d.]+\s*[kMGT]eV", "leave out the unit, and use the same one throughout"),
    (r"[\d.]\s*(\^|\*\*)\s*2", "formulas are not evaluated; give the number, or the key without the square"),
    (r"=\s*[{(][^=]*$", "write lists in square brackets"),
    (r"=\s*\[?\s*[A-Za-z]", 'put text in quotes, as in name = "t"'),
    (r"^\s*\[(leg|diagram)\]", "write double brackets, as in [[leg]]"),
)


def _plain(match: re.Match[str]) -> str:
    """Numbers such as 1.0D+02, 1.*^2 and .5 in TOML's spelling, and a plain space for a no-break one."""
    word = match["word"]
    if word is None or (value := number(word)) is None or not math.isfinite(value):
        return " " if match[0].isspace() else match[0]
    return str(int(value)) if re.fullmatch(r"[+\u2212-]?\d{1,15}", word) else repr(value)


def _lines_of_keys(text: str) -> dict[Key, int]:
    lines: dict[Key, int] = {}
    seen: Counter[str] = Counter()
    table: Key = ()
    line, position, last_top_key = 1, 0, ""
    for match in _TOKEN.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        if name := match["table"] or (last_top_key if match["bracket"] == "{" else ""):
            table, seen[name] = (name, seen[name]), seen[name] + 1
            last_top_key = "" if match["table"] else name
            lines.setdefault((name,), line)
            lines[table] = line
        elif match["bracket"] == "}" and last_top_key:
            table = ()
        elif match["key"]:
            lines.setdefault((*table, match["key"].strip("\"'")), line)
            last_top_key = last_top_key if table else match["key"].strip("\"'")
    return lines


def _syntax_error(fault: Exception, rows: list[str], name: str) -> ValueError:
    cause, _, place = str(fault).partition(" (at ")
    line = min(int(found[0]) if (found := re.search(r"\d+", place)) else len(rows), len(rows))
    row = rows[line - 1].strip()[:200]
    mend = next((mend for slip, mend in _SLIPS if re.search(slip, row.partition("#")[0])), None)
    if "\ufffd" in row:
        mend = "save the file as UTF-8"
    elif cause.startswith("Cannot overwrite") and "=" in row:
        cause, mend = "the key is given twice", "remove one, or start a new [[leg]] or [[diagram]] before it"
    mend = mend or "a process file is TOML, with lines such as key = value"
    return ValueError(f"{name}, line {line}: cannot read {row[:60]!r} ({cause[:1].lower()}{cause[1:80]}); {mend}")


def read_toml(path: Path, name: str) -> tuple[dict[str, Any], dict[Key, int]]:
    """The content of a file, and the lines of its keys."""
    check_is_file(path, name)
    rows, length = [], 0
    with open_lines(path, name) as lines:
        for row in lines:
            rows.append("\n" if row.startswith("```") else row)  # as copied from a manual
            lines.passed()
            if (length := length + len(row)) > LONGEST or len(rows) > MOST_LINES:
                raise ValueError(
                    f"{name} is too long for a process file, whose limit is {MOST_LINES:,} lines and {LONGEST:,} "
                    "characters; momenta go into a file of their own"
                )
    text = _WORD.sub(_plain, "".join(rows).lstrip("\ufeff").rstrip("\x1a"))
    if dotted := _DOTTED.search(text):
        line = 1 + text.count("\n", 0, dotted.start())
        raise ValueError(f"{name}, line {line}: cannot read {dotted[0][:40]!r}; the keys of a process have no dots")
    try:
        return tomllib.loads(text), _lines_of_keys(text)
    except (RecursionError, ValueError) as fault:
        raise _syntax_error(fault, rows, name) from None
