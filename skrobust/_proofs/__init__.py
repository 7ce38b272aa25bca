"""All that must be trusted to believe a certificate. Nothing here imports the solver.

`certificate` checks the problem and the solution, and then takes the value of a proof. `proof` says
what a proof is, and `kinds` lists them all. A new kind is a module, an entry in that list, and a
formula and an example in tests/proofs. doc/proofs.rst gives an overview.
"""
