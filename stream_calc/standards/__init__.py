"""The standards. Each result has a model, sums that merge, and a calculation from those sums; `table` lists them."""
