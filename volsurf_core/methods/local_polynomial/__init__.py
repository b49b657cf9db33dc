"""The constrained local polynomials behind `local_quadratic` and `local_quadratic_2d`."""
