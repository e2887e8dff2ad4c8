"""g g -> H H g through a top loop: pentagons, and the boxes and triangles with three-point vertices beside them."""

from top_loop import HIGGS, TOP, TopLoop, plan_of, squared, three_gluon_orders

import loopdag

GLUONS = (0, 1, 4)
# The Higgs bosons meet the loop one by one, or as one that splits in two.
PLAN = plan_of([0, 0, HIGGS**2, HIGGS**2, 0], three_gluon_orders(GLUONS, [(2, 3), ((2, 3),)]))


def amplitude(momenta):
    return PLAN.amplitude(momenta, TopLoop(GLUONS), mu2=TOP**2)


def squared_amplitude(momenta):
    return squared(amplitude(momenta), gluons=3, identical=2)


if __name__ == "__main__":
    momenta, _ = loopdag.rambo(5, 1000.0, [HIGGS**2, HIGGS**2, 0], seed=1)
    print(f"{len(PLAN.diagrams)} diagrams of one colour order\nenergy of the gluon / GeV   |M|^2 GeV^2")
    for row in zip(-momenta[:, 4, 0], squared_amplitude(momenta)):
        print("{:25.2f}   {:.9e}".format(*row))
