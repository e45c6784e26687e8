"""A site as a system of assets and cost terms, with its simulator, solvers and controllers.

Forecasts arrive as plain arrays. Positive power is supply to the site, so a battery's is discharge,
the grid's is import, and a flexible load's is negative.
"""
