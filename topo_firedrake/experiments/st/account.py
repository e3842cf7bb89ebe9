"""ST shifts in a report's words."""

from ...model.accounts import Account
from ...model.results import Result

ACCOUNT = Account(
    "ST shifts",
    "ischemic region",
    "ST shift in mV, after subtracting the reference and the healthy ST levels",
    "mm",
    "ST shifts were modelled by the static bidomain equation, in which an ischemic region has another transmembrane "
    "potential than healthy myocardium. Each electrode's lead field was solved by finite elements in "
    "Firedrake.",
)
_BEDS = (
    "A region was taken to be the territory below one occlusion in a random coronary tree. Each point is fed by the "
    "nearest branch (Kurata and others 2015), and proximal occlusions are likelier (Wang and others 2004). The "
    "posterior was summed over the territories and the amplitude."
)
_SAMPLED = (
    "A greedy search found how many ellipsoidal regions the data may hold. The posterior of each such number was "
    "sampled by tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), which gave the probabilities and "
    "the error bars."
)


def search_of(result: Result) -> str:
    """Empty for the command `shape`, which reports the posterior's modes and so has the usual text."""
    return _BEDS if "arteries" in result.details else _SAMPLED if result.method == "fit" else ""
