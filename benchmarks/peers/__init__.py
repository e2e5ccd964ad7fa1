"""Other programs that do part of the same work, for comparison."""
