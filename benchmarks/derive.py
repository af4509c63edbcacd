"""Time the derivation of spin-orbital coupled cluster beside Wick&d.

    python benchmarks/derive.py [RANK ...] [--runs 3] [--cpu]

Each run is a fresh process, so nothing is cached, and the two sides alternate. The clock runs
from the operators to the merged terms, which for sq are SymPy expressions; imports are outside
it. A ratio is Wick&d's median time over sq's. The exit status is 1 if sq's term counts are wrong.
"""

import argparse
import json
import subprocess
import sys
import time
from statistics import median

# Terms of the energy, the singles, the doubles ... and the least ratio that is aimed at.
EXPECTED = {
    2: ([3, 14, 31], 1),
    3: ([3, 15, 37, 47], None),
    4: ([3, 15, 38, 53, 74], 5),
    5: ([3, 15, 38, 54, 80, 99], None),
    6: ([3, 15, 38, 54, 81, 105, 135], 10),
    8: ([3, 15, 38, 54, 81, 106, 142, 175, 215], 10),
}


def with_sq(rank, clock):
    from sq import bch, cluster, hamiltonian, project

    start = clock()
    hbar = bch(hamiltonian(), cluster(range(1, rank + 1)))
    equations = [project(hbar, n) for n in range(rank + 1)]
    return clock() - start, [len(equation.args) for equation in equations]


def with_wickd(rank, clock):
    import wickd

    wickd.reset_space()
    wickd.add_space("o", "fermion", "occupied", list("ijklmn"))
    wickd.add_space("v", "fermion", "unoccupied", list("abcdef"))
    start = clock()
    hamiltonian = wickd.utils.gen_op("f", 1, "ov", "ov") + wickd.utils.gen_op("v", 2, "ov", "ov")
    cluster = wickd.op("t", [" ".join(["v+"] * n + ["o"] * n) for n in range(1, rank + 1)])
    hbar = wickd.bch_series(hamiltonian, cluster, 4)
    blocks = wickd.WickTheorem().contract(hbar, 0, 2 * rank).to_manybody_equation("r")
    return clock() - start, [len(blocks["o" * n + "|" + "v" * n]) for n in range(rank + 1)]


def adaptation(rank, clock):
    from sq import derive

    start = clock()
    equations = dict(derive("cc" + "sdtq"[:rank], spin="rhf"))
    return clock() - start, [len(equation.args) for equation in equations.values()]


def importing(rank, clock):
    import sympy  # noqa: F401

    start = clock()
    from sq import bch, cluster, hamiltonian, project, terms  # noqa: F401

    return clock() - start, []


SIDES = {side.__name__: side for side in (with_sq, with_wickd, adaptation, importing)}


def measure(sides, rank, options):
    """The median time and the term counts of each side."""
    reports = {side: [] for side in sides}
    for _ in range(options.runs):
        for side in sides:
            command = [sys.executable, __file__, str(rank), "--side", side.__name__]
            output = subprocess.check_output(command + ["--cpu"] * options.cpu, text=True)
            reports[side].append(json.loads(output.splitlines()[-1]))
    return [(median(seconds for seconds, _ in runs), runs[0][1]) for runs in reports.values()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ranks", nargs="*", type=int, default=list(EXPECTED))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--cpu", action="store_true", help="count processor time, not wall time")
    parser.add_argument("--side", choices=SIDES, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.side:
        clock = time.process_time if options.cpu else time.perf_counter
        print(json.dumps(SIDES[options.side](options.ranks[0], clock)))
        return 0
    if not set(options.ranks) <= set(EXPECTED):
        parser.error(f"the ranks are {', '.join(map(str, EXPECTED))}")
    print("| highest rank | terms | sq (s) | Wick&d (s) | ratio | target |\n" + "|---" * 6 + "|")
    wrong = False
    for rank in options.ranks:
        (ours, counts), (theirs, their_counts) = measure((with_sq, with_wickd), rank, options)
        expected, target = EXPECTED[rank]
        wrong |= counts != expected
        terms = ", ".join(map(str, counts)) + (" (wrong)" if counts != expected else "")
        if their_counts != counts:
            terms += f" (Wick&d: {', '.join(map(str, their_counts))})"
        verdict = f"{target}{'' if theirs / ours >= target else ' (missed)'}" if target else ""
        print(f"| {rank} | {terms} | {ours:.3f} | {theirs:.3f} | {theirs / ours:.1f} | {verdict} |")
    ((seconds, counts),) = measure([adaptation], 3, options)
    print(f"\nClosed-shell CCSDT, derived and adapted: {seconds:.2f} s, terms {counts}")
    ((seconds, _),) = measure([importing], 0, options)
    print(f"Importing sq and its algebra after SymPy: {seconds:.3f} s")
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
