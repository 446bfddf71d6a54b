"""Random tables of motor fleets, with and without rows of totals."""

import numpy as np

HEADER = "Policy,Cover,Vehicles,Claim rate,Mean claim,Remarks"
USED = ["Vehicles", "Claim rate", "Mean claim"]
KINDS = [
    "real",
    "real, with odd words",
    "labelled total",
    "unlabelled total",
    "weighted total",
    "total on top",
    "weighted subtotals",
    "subtotals on top",
]


def fleets(rng, count):
    vehicles = np.ceil(rng.lognormal(2.5, 1, count))
    claims = np.maximum(rng.lognormal(7.7, 0.6, count).round(-rng.integers(3)), 100)
    return np.array([vehicles, rng.uniform(0.03, 0.3, count).round(2), claims])


def lines_of(rng, values, has_odd_words=False):
    covers = ["Partial", "Total" if has_odd_words else "Full"]
    remarks = ["", "", "of which 3 are electric", "SOM", "average"] if has_odd_words else [""]
    firms = ["P", "P", "P", "Total Tyres ", "Region "] if has_odd_words else ["P"]
    return [
        f"{rng.choice(firms)}{rng.integers(1e5)},{rng.choice(covers)},"
        f"{vehicles:g},{rate:g},{claim:g},{rng.choice(remarks)}"
        for vehicles, rate, claim in values.T
    ]


def summed(label, values):
    return f"{label},," + ",".join(f"{each:.10g}" for each in values.sum(axis=1)) + ","


def weighted(rng, label, values):
    vehicles, rates, claims = values
    rate = np.average(rates, weights=vehicles)
    claim = np.average(claims, weights=vehicles * rates if rng.integers(2) else vehicles)
    places = rng.choice([0, 2])
    return f"{label},Mixed,{vehicles.sum():g},{rate:.{2 + places}f},{claim:.{places}f},"


def table_of(kind, rng):
    """Its lines, and the vehicles of its real rows."""
    if "subtotals" in kind:
        groups = [fleets(rng, rng.integers(2, 9)) for _ in range(rng.integers(2, 6))]
        lines = []
        for index, group in enumerate(groups):
            own, total = lines_of(rng, group), [weighted(rng, f"Zone {index}", group)]
            lines += total + own if "top" in kind else own + total
        return lines, np.hstack(groups)[0]
    values = fleets(rng, int(np.exp(rng.uniform(np.log(3), np.log(41)))))
    lines = lines_of(rng, values, "odd" in kind)
    match kind:
        case "labelled total":
            lines.append(summed("Total", values))
        case "unlabelled total":
            lines.append(summed("", values))
        case "weighted total":
            lines.append(weighted(rng, rng.choice(["Portfolio", "Region", "Acme Group"]), values))
        case "total on top":
            lines.insert(0, weighted(rng, "Fleets", values))
    return lines, values[0]
