"""Made-up but believable portfolios of any size, for trials and benchmarks.

Everything about a meter follows from the seed and the meter's number. So any slice of a portfolio can be made alone,
in any order, and a national one never has to fit in memory.
"""
