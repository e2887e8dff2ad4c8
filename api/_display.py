"""Methods that results share."""


class Drawable:
    pass
