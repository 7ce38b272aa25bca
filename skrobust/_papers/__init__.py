"""The methods of the five papers, one module for each, named after its first author.

The papers' clients or points are our rows, and their facilities or candidate centres our sites. A
dual variable α is a price. Each method is a `Method`, which sees only a table of costs. `pipeline`
makes that table from a problem of any size, and turns the method's factor into a `Guarantee`.
"""
