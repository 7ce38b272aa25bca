"""The methods of the five papers, each of which an estimator can run alone."""
