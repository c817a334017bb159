"""Weighting steps, each with a forward pass from sums to factors, and that pass's derivative.

Start with `base`, which defines the symbols that all these modules use, and then `chain`.
"""
