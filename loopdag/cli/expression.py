"""loopdag eval --expression: an expression in Passarino-Veltman functions, at one point."""

import json
import sys
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import typer

import loopdag


def show_expression(text: str, symbols: Mapping[str, Any], options: Mapping[str, Any], as_json: bool) -> None:
    """`options` are those of `looptools.evaluate`. A text of "-" is read from the standard input."""
    from loopdag.expressions.tokens import LONGEST_TEXT
    from loopdag.files.output_files import NEWEST_FORMAT
    from loopdag.files.output_numbers import Block, in_json, pair_in_json
    from loopdag.files.output_table import rows
    from loopdag.results.report import advised

    from .advice import FOR_AN_EXPRESSION

    text, digits = sys.stdin.read(LONGEST_TEXT + 1) if text == "-" else text, options.get("digits")
    with advised(FOR_AN_EXPRESSION):
        result = loopdag.looptools.evaluate(text, symbols, **options)
    block = Block.of_tensor("expression", result)
    if not as_json:
        typer.echo(f"relative error at most {float(result.error):.1e}" + ", FLAGGED" * bool(result.stats.flagged))
        typer.echo("\n".join(rows(block, 0, None, digits)))
        return
    parts = {part: pair_in_json(x[0, 0], digits) for part, x in block.parts.items()}
    head = {"format": NEWEST_FORMAT, "loopdag_version": loopdag.__version__, "expression": text}
    typer.echo(json.dumps(head | parts | {"error": in_json(result.error, digits), "stats": asdict(result.stats)}))
