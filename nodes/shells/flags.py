"""What the on-shell check reports."""

from enum import IntFlag


class ShellFlag(IntFlag):
    """What the on-shell check has found at a point."""

    NOT_FINITE = 1
    CONTRADICTORY = 2  # the invariants given are not those of the chords
    NEAR = 4  # a shell that would change the poles lies just outside the tolerance
    UNLIKELY = 8  # and nearer than chance would bring it
    DOUBTFUL = 16  # a leg was snapped, but may be meant as it is, or on another shell
    BLURRED = 32  # the rounding of the momenta moves the integral by more than the accuracy asked for
