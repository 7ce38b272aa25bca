"""What a row costs at a centre, and where the best centre of a set of rows stands."""
