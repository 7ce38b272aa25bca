"""Small weighted problems, and small blocks of rows, that stand in for a large problem."""
