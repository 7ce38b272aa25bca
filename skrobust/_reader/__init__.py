"""Turn every argument into a plain array. No other code knows of labels, masks or units of time."""
