"""A quick benchmark without peers, which shows what a change does to costs, gaps and times."""
