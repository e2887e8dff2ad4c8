"""The advice in the warnings of a command, without the fields and the arguments that only Python has."""

from loopdag.results.report import FOR_A_PLAN, FOR_INVARIANTS

FOR_A_PROCESS = FOR_A_PLAN._replace(
    blurred="The error does not hold that", missed="see their error", digits="--digits "
)
FOR_AN_EXPRESSION = FOR_A_PROCESS._replace(near=FOR_INVARIANTS.near)
