"""Fit `FacilityLocation` to an instance of the reference."""

import numpy as np

from skrobust import FacilityLocation


def model_for(instance, **params):
    return FacilityLocation(
        instance.k,
        opening_cost=instance.opening,
        capacity=instance.high,
        min_load=instance.low,
        n_outliers=instance.n_outliers,
        fixed_centers=instance.fixed,
        **{"metric": "precomputed", "random_state": 0, **params},
    )


def per_client(instance):
    return {
        "sample_weight": instance.weights,
        "sample_demand": instance.demands,
        "sample_penalty": instance.penalties,
    }


def fitted(instance, **params):
    return model_for(instance, **params).fit(instance.costs, **per_client(instance))


def sites_of(model):
    """The site of each client, or -1."""
    return np.append(model.medoid_indices_, -1)[model.labels_]
