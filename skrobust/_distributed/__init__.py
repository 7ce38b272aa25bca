"""Fits of Dask arrays. This layer lies between the estimators and the solvers and bounds.

Its modules import Dask, so they are themselves imported only when a Dask array turns up.
"""
