"""The particle engine: Algorithms 1 and 2 of Evangelou and Maroulas (2017).

In shapes, S counts the samples of all K coarse points, J the points of the fine grid, n the sites
and m the covariates.
"""
