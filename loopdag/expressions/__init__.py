"""Expressions in Passarino-Veltman functions, as FeynCalc and FormCalc write them."""
