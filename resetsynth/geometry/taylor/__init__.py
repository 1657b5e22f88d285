"""Validated integration with Taylor models. Every bound here allows for the rounding of the floats that compute it."""
