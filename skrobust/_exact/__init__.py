"""Methods that find an optimum together with its duals, for a search and a bound to share."""
