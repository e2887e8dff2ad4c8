"""loopdag cache"""


def info() -> None:
    raise NotImplementedError


clear = info
