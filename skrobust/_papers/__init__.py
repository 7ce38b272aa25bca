"""The methods of the five papers, one module for each, named after its first author.

The papers' clients or points are our rows, and their facilities or candidate centres our sites. A
dual variable α is a price. Each module's entry points take the arguments of `Search.solve`, and
then as keywords what `skrobust._estimators.algorithms` lists for them.
"""
