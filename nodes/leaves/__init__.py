"""The integrals at which the recursion ends: closed forms, series and the quadrature."""
