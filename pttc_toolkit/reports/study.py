"""A study in a few lines."""

from ..display import Summary
from ..errors import listing
from ..solving.layout import Layout


def study_summary(layout: Layout) -> Summary:
    """What a study shows of itself."""
    settings, network = layout.settings, layout.network
    spread, loads = settings.loads.relative_std, int((network.buses.load_mva.real > 0).sum())
    counts = {
        "wind plant{}": len(settings.wind),
        "solar plant{}": len(settings.solar),
        f"load{{}} with a spread of {100 * spread:g} %": loads if spread else 0,
        "random outage{}": len(settings.outages),
        "other distribution{}": len(settings.distributions),
    }
    inputs = [f"{n} {what.format('s' * (n > 1))}" for what, n in counts.items() if n]
    facts = {
        "Network": repr(network).removeprefix("<Network ").removesuffix(">"),
        **({"Changes": "; ".join(network.changes.words)} if network.changes.words else {}),
        "Sources": listing(settings.transfer.sources),
        "Sinks": listing(settings.transfer.sinks),
        "Contingencies": listing(layout.case_names[1:]) or "none",
        "Inputs": ", ".join(inputs) or "none",
    }
    return Summary(settings.title or "Study", facts)
