"""The bound from the linear program with one column for every possible free centre."""
