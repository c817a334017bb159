"""Variances, degrees of freedom and intervals.

The docstrings in this package use the symbols of docs/variance.md, whose last section says which
module computes which term. Start with `linearized`, which adds the terms up.

Array shapes are written with these lengths:

    rows        the rows of the sample, nonrespondents included
    units       the units of one stage of sampling: its clusters, or else the rows
    classes     the classes of the response step
    domains     the groups that each get an estimate
    statistics  the estimates of one `Quantity`: one for each domain, or for each difference

A row may stand for `count` identical units. Its weight and its influence are then those of all its
units together, so a sum of squares over units divides the row's square by `count`.
"""
