"""g g -> H g through a top loop: boxes, and triangles with a three-gluon vertex."""

import numpy as np
from top_loop import HIGGS, TOP, TopLoop, plan_of, squared, three_gluon_orders

import loopdag

GLUONS = (0, 1, 3)
PLAN = plan_of([0, 0, HIGGS**2, 0], three_gluon_orders(GLUONS, [(2,)]))


def amplitude(momenta):
    return PLAN.amplitude(momenta, TopLoop(GLUONS), mu2=TOP**2)


def squared_amplitude(momenta):
    return squared(amplitude(momenta), gluons=3)


if __name__ == "__main__":
    momenta, _ = loopdag.rambo(5, 500.0, [HIGGS**2, 0], seed=1)
    print("p_T / GeV   |M|^2")
    for row in zip(np.hypot(momenta[:, 2, 1], momenta[:, 2, 2]), squared_amplitude(momenta)):
        print("{:9.2f}   {:.9e}".format(*row))
