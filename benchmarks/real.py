"""Score the calibrations of all the real data.

    python benchmarks/real.py DATA

writes docs/real_results.rst. DATA is the folder of real spectra. Any option makes a shorter run, which only
prints. Compare two runs to see whether a change helps. Standard errors are given where they are known.
"""

import argparse
import warnings
from pathlib import Path

import real_absorption
import real_combs
import real_profiles
import real_solutions
from common import METHODS, publish

import specutils_ip as sip

TRIALS = ("near", "bowed", "header", "none", "decoy", "held_out")
PARTS = {
    "orbit": lambda given: real_absorption.velocities(given.data),
    "starlight": lambda given: real_absorption.starlight(given.data),
    "tellurics": lambda given: real_absorption.hot_star(given.data),
    "hrs-profile": lambda given: real_profiles.hrs(given.data),
    "apf": lambda given: real_profiles.apf(given.data),
    "mage": lambda given: real_profiles.mage(given.data),
    "hrs-comb": lambda given: real_combs.hrs(given.data, () if given.joint else METHODS[1:]),
    "hpf": lambda given: real_combs.hpf(given.data, () if given.joint else METHODS[1:]),
    "hrs-solution": lambda given: real_solutions.hrs(given.data),
    "others": lambda given: [*real_solutions.others(given.data), *real_solutions.four_most(given.data)],
    "arcs": lambda given: real_solutions.many_arcs(given.data, given.trials or TRIALS, given.arcs or ()),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real spectra")
    parser.add_argument("--only", nargs="+", choices=PARTS, metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--joint", action="store_true", help="leave out the other two methods")
    parser.add_argument("--trials", nargs="+", choices=TRIALS, help="for the part 'arcs'")
    parser.add_argument("--arcs", nargs="+", metavar="NAME", help="for that part: only these arcs")
    given = parser.parse_args()
    warnings.simplefilter("ignore", sip.CalibrationWarning)
    if given.only or given.joint or given.trials or given.arcs:
        for part in given.only or PARTS:
            print(*PARTS[part](given), sep="\n\n", end="\n\n", flush=True)
    else:
        publish("real", [text for part in PARTS.values() for text in part(given)])


if __name__ == "__main__":
    main()
