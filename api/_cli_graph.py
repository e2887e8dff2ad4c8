"""loopdag graph"""


def graph() -> None:
    raise NotImplementedError
