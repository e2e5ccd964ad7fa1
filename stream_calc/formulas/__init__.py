"""Pure functions of numbers, each with its source. They know no plan."""
