"""The five standards: cited formulas, the sums that feed them, and the results that follow from those sums."""
