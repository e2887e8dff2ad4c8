"""H -> gamma gamma through W and top loops: the two form factors against their closed forms, and the width.

The W loop is in the unitary gauge. Its vectors and metrics need all 4 - 2 eps dimensions, which traces give them.
"""

import numpy as np

import loopdag
from loopdag import dirac

ALPHA, FERMI, W, TOP = 1 / 137.035999, 1.16637e-5, 80.379, 173.0


def vector(v, index):
    return dirac.trace(dirac.slash(v) @ dirac.gamma(index)) / 4


def metric(a, b):
    return dirac.trace(dirac.gamma(a) @ dirac.gamma(b)) / 4


def top_loop(p, diagram):
    a, b, c = (dirac.slash(line) + TOP for line in diagram.lines(p))
    e, f = (dirac.slash(dirac.polarisation(x, +1)) for x in diagram.entering(p)[:2])
    return -TOP * dirac.trace(a @ e @ b @ f @ c)


def w_loop(p, diagram):
    """Line j carries the indices "a" + j and "b" + j. The last vertex, that of the Higgs boson, closes the loop."""
    lines, numerator = diagram.lines(p), W**2
    for j, (line, legs) in enumerate(zip(lines, diagram.vertices)):
        a, b, c, after = f"a{j}", f"b{j}", f"a{(j + 1) % len(lines)}", lines[(j + 1) % len(lines)]
        e, f = (dirac.polarisation(p[:, leg], +1) for leg in (legs[0], legs[-1]))
        if legs == (2,):
            vertex = 2 * metric(b, c)
        elif len(legs) == 1:
            vertex = (line + after).dot(e) * metric(b, c)
            vertex += vector(line - 2 * after, b) * vector(e, c) + vector(e, b) * vector(after - 2 * line, c)
        else:
            vertex = (
                vector(e, b) * vector(f, c) + vector(f, b) * vector(e, c) - 2 * (e * f) @ [1, -1, -1, -1] * metric(b, c)
            )
        numerator = numerator * (metric(a, b) - vector(line, a) * vector(line, b) / W**2) * vertex
    return numerator


def form_factor(higgs, mass, numerator, orders, rank):
    plan = loopdag.Plan({0: 0, 1: 0, 2: None}, [loopdag.Diagram(x, [mass**2] * len(x), rank(len(x))) for x in orders])
    momenta = higgs[:, None, None] * np.array([[-0.5, 0, 0, 0.5], [-0.5, 0, 0, -0.5], [1, 0, 0, 0]])
    return -plan.amplitude(momenta, numerator).finite / higgs**2


def form_factors(higgs):
    """Of the W, which tends to -7 for a light Higgs boson, and of the top quark, which tends to 4/3."""
    triangles = [(0, 1, 2), (1, 0, 2)]
    w = form_factor(higgs, W, w_loop, [*triangles, ((0, 1), 2)], lambda lines: 4 * lines - 4)
    return w, form_factor(higgs, TOP, top_loop, triangles, lambda lines: 2)


def closed_forms(higgs):
    tw, tt = (higgs**2 / (4 * mass**2) for mass in (W, TOP))
    fw, ft = (np.arcsin(np.sqrt(tau + 1e-300j)) ** 2 for tau in (tw, tt))
    return -(2 * tw**2 + 3 * tw + 3 * (2 * tw - 1) * fw) / tw**2, 2 * (tt + (tt - 1) * ft) / tt**2


if __name__ == "__main__":
    higgs = np.array([125.0])
    (w, top), closed = form_factors(higgs), closed_forms(higgs)
    print(f"A_W = {w[0].real:.10f}, in closed form {closed[0][0].real:.10f}")
    print(f"A_t = {top[0].real:.10f}, in closed form {closed[1][0].real:.10f}")
    width = FERMI * ALPHA**2 * higgs**3 / (128 * np.sqrt(2) * np.pi**3) * abs(w + 4 / 3 * top) ** 2
    print(f"width = {1e6 * width[0]:.3f} keV")
