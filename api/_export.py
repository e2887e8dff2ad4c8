"""Methods that results share."""


class Exportable:
    pass
