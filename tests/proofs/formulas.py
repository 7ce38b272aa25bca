"""The value of each kind of proof by the formulas of doc/proofs.rst, with no margins for rounding.

Each takes the `Terms` of a problem and the record of a proof, and tries every set of rows where the
package takes a shortcut. Nothing here uses the package.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from tests.proofs.terms import at


def value(t, proof):
    return FORMULAS[proof["kind"]](t, proof)


def largest(values, count):
    """The sum of the `count` largest positive values."""
    return np.sort(np.maximum(values, 0))[::-1][: int(count)].sum()


def dropped(t, values):
    """The most of the weighted values that the budget can drop."""
    if t.has_whole_rows:
        return largest(t.weights * values, t.budget)
    order = np.argsort(-values)
    before = np.cumsum(t.weights[order]) - t.weights[order]
    return np.clip(t.budget - before, 0, t.weights[order]) @ np.maximum(values[order], 0)


def price_formula(t, prices, gain):
    prices = np.minimum(prices, t.penalties)
    return t.weights @ prices - gain - dropped(t, prices)


def most_clusters(t):
    return min(t.k, len(t.X) // max(t.lower[0], 1)) if t.kind == "size limits" else t.k


def by_parts(t, parts, priced):
    return price_formula(t, *joined(t, parts, priced))


def joined(t, parts, priced):
    """`priced(part, number)` gives the prices of a part, and what its clusters gain together."""
    counts = np.maximum(np.bincount(np.concatenate(parts["rows"]), minlength=len(t.X)), 1)
    whole, prices, gain = replace(t.without_loads(), k=most_clusters(t)), np.zeros(len(t.X)), 0.0
    for number, rows in enumerate(parts["rows"]):
        own, own_gain = priced(whole.take(rows, (t.weights / counts)[rows]), number)
        np.add.at(prices, rows, own / counts[rows])
        gain += own_gain
    return prices, gain


# Centres on sites


def knapsack(t, worths, lower, upper):
    """The best set of rows, under the one limit that the rows of positive worth break."""
    loads, load = t.subsets @ t.demands, t.demands @ (worths > 0)
    fits = loads <= upper if load > upper else loads >= lower
    return np.where(t.subsets, worths, 0.0).sum(axis=1)[fits].max(initial=-np.inf)


def site_gains(t, prices):
    """A fixed site pays to open in any case, so that is no part of its gain."""
    gains = [
        knapsack(t, t.weights * (prices - costs), at(t.lower, site), at(t.upper, site))
        - at(t.opening, site) * (site not in t.fixed)
        for site, costs in enumerate(t.costs)
    ]
    return np.array(gains), sum(at(t.opening, site) for site in t.fixed)


def best_gain(t, prices):
    gains, paid = site_gains(t, prices)
    gain = largest(gains[t.fixed], t.k) + largest(np.delete(gains, t.fixed), t.k - len(t.fixed))
    return gain - paid


def lp(t, proof):
    return price_formula(t, proof["prices"], best_gain(t, proof["prices"]))


def node_bound(t, duals, used, closed, covers, joined):
    """The bound of the solutions that use some sites and leave others closed."""
    prices, multipliers = duals[: len(t.X)], duals[len(t.X) :]
    n_left, free = t.k - len(used), sorted(set(range(len(t.costs))) - used - closed)
    if n_left < 0 or used & closed or any(cover <= closed for cover in covers):
        return np.inf
    gains = site_gains(t, prices)[0]
    for cover, multiplier in zip(covers, multipliers, strict=True):
        gains[sorted(cover)] += multiplier
    gain = gains[sorted(used)].sum() + largest(gains[free], n_left)
    is_joined = np.isin(np.arange(len(t.X)), joined)
    required = t.weights @ (prices * is_joined) + multipliers.sum()
    return price_formula(t, prices * ~is_joined, gain) + required


def site_tree(t, proof):
    """A site is decided if the node's duals take the other answer to the cutoff."""
    assert not t.fixed
    split = [
        np.split(proof[name], np.cumsum(proof[f"n_{name}"])[:-1]) for name in ("duals", "sites")
    ]
    nodes, cutoff = zip(*split, proof["rows"], strict=True), proof["cutoff"]

    def lowest(t, bound, used, closed, covers, joined):
        duals, sites, row = next(nodes)
        if len(duals) > 0 and bound < cutoff:

            def bound_if(used, closed):
                return node_bound(t, duals, used, closed, covers, joined)

            free = set(range(len(t.costs))) - used - closed
            used, closed, bound = (
                used | {site for site in free if bound_if(used, closed | {site}) >= cutoff},
                closed | {site for site in free if bound_if(used | {site}, closed) >= cutoff},
                max(bound, bound_if(used, closed)),
            )
        if used & closed or any(cover <= closed for cover in covers):
            bound = np.inf
        if len(sites) == 0:
            return bound
        if row >= 0:
            apart, together = t.costs.copy(), t.costs.copy()
            apart[sites, row] = together[np.arange(len(apart)) != sites, row] = np.inf
            no = replace(t, costs=apart), bound, used, closed, covers, joined
            yes = replace(t, costs=together), bound, used | {*sites}, closed, covers, [*joined, row]
        else:
            no = t, bound, used, closed | {*sites}, covers, joined
            sure = (used | {*sites}, closed, covers) if len(sites) == 1 else None
            yes = t, bound, *(sure or (used, closed, [*covers, {*sites}])), joined
        return min(lowest(*no), lowest(*yes))

    bound = min(cutoff, lowest(t, 0.0, set(), set(), [], []))
    numbers = np.concatenate([t.costs.ravel(), t.weights, t.penalties, t.opening, [t.budget]])
    return np.ceil(bound * (1 - 1e-9)) if np.all(numbers == np.floor(numbers)) else bound


def own_row_factor(t):
    if t.metric == "euclidean":
        return 2 if t.squared else np.sqrt(2)
    return 4 if t.squared else 2


def own_rows(t, proof):
    def priced(part, number):
        prices, costs = proof["prices"][number], part.on_sites(part.X).costs / own_row_factor(t)
        return prices, largest(np.maximum(prices - costs, 0) @ part.weights, part.k)

    return priced


def lp_parts(t, proof):
    return by_parts(t, proof["parts"], own_rows(t, proof))


def lp_sample(t, proof):
    is_in, whole = proof["prices"] > 0, t.without_loads()
    prices, others = np.maximum(proof["prices"], 0), whole.take(~is_in, t.weights[~is_in])
    gain, own_gain = best_gain(whole, prices), 0.0
    if rest := proof["rest"]:
        prices[~is_in], own_gain = joined(others, rest["parts"], own_rows(t, rest))
    return price_formula(t, prices, gain + own_gain)


def cluster_ranges(t):
    """The limits of each cluster, tightened by what the others must take or can hold."""
    total, served = t.demands.sum(), t.demands.sum() - largest(t.demands, t.budget)
    upper = np.minimum(t.upper, total)
    return (
        np.maximum(t.lower, served - (upper.sum() - upper)),
        np.minimum(upper, total - (t.lower.sum() - t.lower)),
    )


def cluster_sites(t, proof):
    worths = t.weights * (proof["prices"] - t.costs)
    gains = np.array(
        [[knapsack(t, own, *pair) for own in worths] for pair in np.transpose(cluster_ranges(t))]
    )
    others = itertools.permutations(np.setdiff1d(range(len(worths)), t.fixed), t.k - len(t.fixed))
    gain = max(gains[range(t.k), [*t.fixed, *sites]].sum() for sites in others)
    return price_formula(t, proof["prices"], gain)


# Means


def radius_prices(t, opening_cost, tolls=0.0):
    masses = (t.subsets * t.weights)[t.allows() & t.subsets.any(axis=1)]
    totals = (
        opening_cost + masses @ (t.pairs() + np.subtract.outer(*[tolls + 0 * t.weights] * 2)) / 2
    )
    return np.min(totals / masses.sum(axis=1, keepdims=True), axis=0)


def radius_priced(t, proof):
    tolls = np.zeros(len(t.X)) if proof["tolls"] is None else proof["tolls"]

    def priced(part, number):
        if number in proof["unpriced"]:
            return np.zeros(len(part.X)), 0.0
        own = tolls if number is None else tolls[proof["parts"]["rows"][number]]
        prices = radius_prices(part, proof["opening_cost"], own)
        return prices, most_clusters(t) * proof["opening_cost"]

    return priced(t, None) if proof["parts"] is None else joined(t, proof["parts"], priced)


def radius(t, proof):
    return price_formula(t, *radius_priced(t, proof))


def neighbors(t, proof):
    """This is the bound for equal weights. Otherwise the package settles for less."""
    directions = proof["directions"] / np.linalg.norm(proof["directions"], 2)
    return price_formula(t, radius_prices(replace(t, X=t.X @ directions.T), 0.0), 0.0)


def spectral(t, proof):
    scatter = np.cov(t.X.T, aweights=t.weights, bias=True) * t.weights.sum()
    return np.linalg.eigvalsh(scatter)[::-1][most_clusters(t) - 1 :].sum()


def semidefinite_priced(t, proof):
    def priced(part, number):
        if (duals := proof["duals"][number]) is None:
            return radius_prices(part, proof["opening_cost"]), part.k * proof["opening_cost"]
        prices, roots = duals["prices"], np.sqrt(np.outer(part.weights, part.weights))
        M = roots * (prices[:, None] + prices - part.pairs()) / 2
        for (i, j, h), multiplier in zip(duals["cuts"], duals["multipliers"], strict=True):
            B = np.zeros_like(M)
            np.add.at(B, ([i, j, i, i], [i, h, j, h]), [1, 1, -1, -1])
            amount = max(float(multiplier) * duals["scale"], 0) * part.weights.sum()
            M += amount * (B + B.T) / 2 / roots
        N = np.zeros_like(M)
        N[np.tril_indices(len(M))] = duals["scale"] * duals["triangle"].astype(float)
        return prices, largest(np.linalg.eigvalsh(np.maximum(M, N + np.tril(N, -1).T)), part.k)

    return joined(t, proof["parts"], priced)


def semidefinite(t, proof):
    t = t.merged() if proof["is_merged"] else t
    return price_formula(t, *semidefinite_priced(t, proof))


def shares(t, proof):
    def priced(part, number):
        if (own := proof["proofs"][number]) is None:
            return np.zeros(len(part.X)), 0.0
        return {"radius": radius_priced, "semidefinite": semidefinite_priced}[own["kind"]](
            part, own
        )

    return by_parts(t, proof["parts"], priced)


def in_frame(t, frame):
    """The rows along the axes, and the most by which those multiply a cost."""
    assert frame["spacing"] == 0
    stretch = max(np.linalg.norm(frame["axes"], 2), 1)
    return replace(t, X=(t.X - frame["origin"]) @ frame["axes"]), stretch**2


def free_gain(t, prices):
    return (t.subsets @ (t.weights * prices) - t.free_costs())[t.allows()].max()


def continuous(t, proof):
    t, stretch = in_frame(t.merged(), proof["frame"])
    gain = max(proof["gain"], free_gain(t, proof["prices"]))
    return max(price_formula(t, proof["prices"], most_clusters(t) * gain), 0) / stretch


def gain_with_bonus(t, prices, boxes, multipliers):
    """Within a piece of space, a set's best centre is the point that is nearest to its mean."""
    masses, least, most = (t.subsets * t.weights)[t.allows()], t.X.min(axis=0), t.X.max(axis=0)
    means, gains = masses @ t.X / masses.sum(axis=1, keepdims=True).clip(min=1e-300), []
    faces = np.vstack([least, most, *boxes]).clip(least, most)
    for piece in itertools.product(*(itertools.pairwise(np.unique(axis)) for axis in faces.T)):
        lower, upper = np.transpose(piece)
        holds = [np.all((box[0] <= lower) & (lower < box[1])) for box in boxes]
        worths = prices - cdist(means.clip(lower, upper), t.X, "sqeuclidean")
        gains.append(np.sum(masses * worths, axis=1).max() + multipliers @ holds)
    return max(gains)


def region_tree(t, proof):
    t, stretch = in_frame(t.merged(), proof["frame"])
    counts, corners, multipliers = (
        iter(proof[key]) for key in ("counts", "corners", "multipliers")
    )
    leaves, k = zip(proof["prices"], proof["gains"], strict=True), most_clusters(t)

    def lowest(boxes, ranges):
        if (count := next(counts)) >= 0:
            boxes = [*boxes, next(corners)]
            return min(lowest(boxes, [*ranges, pair]) for pair in [(0, count), (count + 1, k)])
        (prices, gain), own = next(leaves), np.array([next(multipliers) for _ in boxes])
        gain = max(gain, gain_with_bonus(t, prices, boxes, own))
        return price_formula(t, prices, k * gain) + (own[:, None] * ranges).min(axis=1).sum()

    return max(lowest([], []), 0) / stretch


def cluster_means(t, proof):
    sizes = [copies_range(t, proof["counts"], *pair) for pair in np.transpose(cluster_ranges(t))]
    sizes = [(fewest if fewest > 1 else 0, most) for fewest, most in sizes]
    levels = dict(zip(sorted(set(sizes)), proof["gains"], strict=True))
    t, stretch = in_frame(copied(t, proof["counts"]), proof["frame"])
    gain = sum(
        max(levels[pair], free_gain(replace(t, lower=pair[:1], upper=pair[1:]), proof["prices"]))
        for pair in sizes
    )
    return max(price_formula(t, proof["prices"], gain), 0) / stretch


# Medians


def single_median(t, proof):
    offsets = t.X - np.clip(proof["point"], t.X.min(axis=0), t.X.max(axis=0))
    if t.metric == "cityblock":
        lengths = np.abs(offsets).sum(axis=1)
        slope = np.max(np.abs(t.weights @ np.sign(offsets)) - t.weights @ (offsets == 0))
    else:
        lengths = np.linalg.norm(offsets, axis=1)
        pull = (t.weights / np.where(lengths > 0, lengths, np.inf)) @ offsets
        slope = np.linalg.norm(pull) - t.weights @ (lengths == 0)
    slope = max(slope, 0) / t.weights.sum()
    return t.weights @ lengths * (1 - slope) / (1 + slope)


def median_boxes(t, proof):
    gain = max(proof["gain"], free_gain(t, proof["prices"]))
    return price_formula(t, proof["prices"], most_clusters(t) * gain)


def prototype_boxes(t, proof):
    return median_boxes(replace(t.without_loads(), k=most_clusters(t)), proof)


def median_grid(t, proof):
    points = np.array(list(itertools.product(*map(np.unique, t.X.T))))
    n_copies = most_clusters(t) if t.upper.min() < np.inf or t.kind == "loads" else 1
    return value(t.on_sites(np.tile(points, (n_copies, 1))), proof["proof"])


def medians_on_rows(t, proof):
    on_rows = replace(t.on_sites(t.X), penalties=own_row_factor(t) * t.penalties)
    return value(on_rows, proof["proof"]) / own_row_factor(t)


# One column, and reductions


def line(t, proof):
    """This is the bound where every cut may end a cluster: without size limits."""
    t, totals = t.merged(), proof["totals"]
    order = np.argsort(t.X[:, 0])
    masses, gains = t.subsets * t.weights, np.zeros(len(totals))
    costs = (masses @ t.costs.T).min(axis=1) if t.centers == "sites" else t.free_costs()
    for start, stop in itertools.combinations(range(len(totals)), 2):
        gain = totals[stop] - totals[start] - costs[np.sum(2 ** order[start:stop])]
        gains[stop] = max(gains[stop], gain)
    prices = np.minimum(np.diff(totals), (t.weights * t.penalties)[order])
    return prices.sum() - largest(gains, t.k)


def copies_range(t, counts, lower, upper):
    """The fewest and the most copies in a cluster, by two fractional knapsacks."""

    def filled(order, load):
        before = np.cumsum(t.demands[order]) - t.demands[order]
        return np.clip((load - before) / t.demands[order], 0, 1) @ counts[order]

    order = np.argsort(t.demands / counts)
    return int(np.ceil(filled(order[::-1], lower) - 1e-9)), int(filled(order, upper) + 1e-9)


def copied(t, counts):
    rows = np.repeat(np.arange(len(counts)), counts)
    fewest, most = copies_range(t, counts, t.lower[0], t.upper[0])
    return replace(
        t.take(rows, (t.weights / counts)[rows]),
        kind="size limits",
        budget=largest(counts, t.budget),
        demands=np.ones(len(rows)),
        lower=np.array([fewest]),
        upper=np.array([most]),
    )


def fixed_centers(t, proof):
    surcharges = proof["surcharges"]
    offers = np.min(t.costs[t.fixed] + surcharges[:, None] / t.weights, axis=0)
    rest = replace(t, fixed=[], k=t.k - len(t.fixed), penalties=np.minimum(t.penalties, offers))
    bound = value(rest, proof["proof"]) if rest.k else price_formula(rest, rest.penalties, 0.0)
    return bound - min(t.upper[0], len(t.X)) * surcharges.sum()


def sphere(t, proof):
    """No row is zero, so all have one offset, which is not positive."""
    length = proof["length"]
    offset = -((1 - length) ** 2) / (2 * length)
    means = replace(t, centers="means", penalties=2 * length * (t.penalties - offset))
    kept = t.weights.sum() - (0 if t.has_whole_rows else t.budget)
    return value(means, proof["proof"]) / (2 * length) + kept * offset


def covering(t, proof):
    t = t.take(proof["rows"], t.weights[proof["rows"]])
    covers, nodes = t.costs < proof["radius"], zip(proof["prices"], proof["branches"], strict=True)

    def is_refuted(n_left, sites, is_open):
        prices, branch = next(nodes)
        prices = prices * is_open
        needed, gains = prices.sum() - dropped(t, prices / t.weights), covers @ prices
        most = max(gains[sites], default=0)
        sites = [site for site in sites if gains[site] + (n_left - 1) * most >= needed - 1e-9]
        below = [False]
        if branch >= 0:
            rest = is_open & ~covers[branch]
            others = [site for site in sites if np.any(covers[site] & rest)]
            below = [is_refuted(n_left - 1, sites, rest), is_refuted(n_left, others, is_open)]
        return needed > n_left * most + 1e-9 or all(below)

    root = t.k - len(t.fixed), list(range(len(covers))), ~covers[t.fixed].any(axis=0)
    return proof["radius"] * is_refuted(*root)


FORMULAS = {
    "trivial": lambda t, proof: 0.0,
    "line": line,
    "spectral": spectral,
    "radius": radius,
    "neighbors": neighbors,
    "continuous": continuous,
    "region tree": region_tree,
    "semidefinite": semidefinite,
    "shares": shares,
    "lp": lp,
    "site tree": site_tree,
    "covering": covering,
    "lp-parts": lp_parts,
    "lp-sample": lp_sample,
    "free centers": lambda t, proof: value(replace(t, centers="means"), proof["proof"]),
    "sphere": sphere,
    "fixed centers": fixed_centers,
    "distinct rows": lambda t, proof: value(t.merged(), proof["proof"]),
    "copies": lambda t, proof: value(copied(t, proof["counts"]), proof["proof"]),
    "cluster sites": cluster_sites,
    "cluster means": cluster_means,
    "single median": single_median,
    "median grid": median_grid,
    "median boxes": median_boxes,
    "prototype boxes": prototype_boxes,
    "medians on rows": medians_on_rows,
    "medians by parts": lambda t, proof: value(t, proof["proof"]),
}
