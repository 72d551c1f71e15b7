"""Which cause is named for each true one, and how often a healthy recording gets a repair. [EACH] [HEALTHY]"""

import sys
from collections import Counter

from benchmarks.flaws import CAUSES, flawed
from benchmarks.receivers import each
from pcdoa import InputError, analyse
from pcdoa.conditioning.receivers import LEFT_OUT, MENDED

# Findings that name a cause, and those among them that change the data.
REPAIRS = {*LEFT_OUT, *MENDED, "skewed", "aligned"}
NAMES = REPAIRS.union(*CAUSES.values())
# These say that a part is at fault, and not why. That is true of any fault of a part.
OF_A_PART = {"odd_channel", "odd_subarray"}


def named(seed, flaw):
    """The causes that are named, and ``fault_unclear`` in place of any that it leaves in doubt."""
    case = flawed(seed, flaw)
    try:
        # A given count and a quick method, where the fit's own findings do not matter.
        quick = {} if flaw not in ("healthy", "noise alone") else {"sources": 1, "method": "beamforming"}
        keys = set(analyse(case.variables, **case.settings, **quick).flags)
    except InputError:
        return {"refused"}
    return {"fault_unclear"} if "fault_unclear" in keys else keys & NAMES


def main(draws=40, healthy=500):
    print("| True cause | Draws | Named rightly | Named wrongly | Unclear | None named |\n|---|---|---|---|---|---|")
    right = wrong = repaired = 0
    for flaw, truth in CAUSES.items():
        sound = flaw in ("healthy", "noise alone")
        found = each(named, [(seed, flaw) for seed in range(int(healthy if sound else draws))])
        truth = truth | (OF_A_PART if flaw.endswith(("channel", "order", "subarray", "flips")) else set())
        false = Counter(key for keys in found for key in keys - truth - {"fault_unclear"})
        hits = sum(bool(keys & truth) for keys in found)
        right, wrong = right + hits, wrong + false.total()
        repaired += sound * sum(bool(keys & REPAIRS) for keys in found)
        listed = ", ".join(f"{count} `{key}`" for key, count in false.most_common()) or 0
        unclear, silent = found.count({"fault_unclear"}), found.count(set())
        print(f"| {flaw} | {len(found)} | {hits} | {listed} | {unclear} | {silent} |", flush=True)
    print(f"\n{right / (right + wrong):.1%} of {right + wrong} causes that were named are the true one.")
    print(f"{repaired} of {2 * int(healthy)} healthy or noise-only recordings got a repair.")


if __name__ == "__main__":
    main(*sys.argv[1:])
