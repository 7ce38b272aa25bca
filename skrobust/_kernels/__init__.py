"""Compiled inner loops. They release the GIL and write only to their output arguments."""
