"""Where rows come from: memory, or the blocks of a Dask array. Each source poses a problem."""
