"""A fast way to compute `plain.py` for one fixed history: the pairs are summed once, into tables.

The costly part of the likelihood is  Σ weight · K(d)  over all the pairs of a source and someone at risk. A smooth
kernel can be interpolated from its values at a few distances, the *nodes*. The sum is then  row · K(nodes),  and the
row does not depend on the parameters, so one pass over the pairs serves a whole fit.

In the order in which they are best read:

    timeline.py, exposure.py   who was infected, who escaped and who was infectious, as spells of steps
    grid.py, moments.py        the nodes, and how a pair adds to a row
    rows.py, tables.py         the one pass over the pairs
    tree.py, by_tree.py        the same pass for large populations, with far sources replaced by proxies
    pressure.py, between.py    the sums within and between clusters, at given parameters
    rates.py, by_step.py       the rates of the infections and of the escapes
    approximation.py           the log-likelihood from one set of tables, and a bound on its error
    adaptive.py                the coarsest tables that are accurate
    compress.py                fewer nodes still, for the region that a posterior covers
    pointwise.py               one term for each individual, for WAIC and LOO
"""
