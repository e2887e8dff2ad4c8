"""A numerator for `--numerator`. A stored scan holds the hash of this text: do not edit it."""

from loopdag import chords, k


def trace(momenta, diagram):
    return k.dot(chords(momenta)[:, 1:3]) + diagram.rank * k.tilde2
