"""Methods that results share."""


class Convertible:
    pass
