"""The long form of the stateful test of the fail-safe rules. A failure is printed as steps.

python -m benchmarks.fail_safe [--examples 150] [--steps 40] [--seed 100000]
"""

import argparse

from threadpoolctl import threadpool_limits

from tests.support.fail_safe import explore


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=150)
    parser.add_argument("--steps", type=int, default=40)
    parser.add_argument("--seed", type=int, default=100_000)
    parser.add_argument("--shrink", action="store_true", help="spend up to five minutes on fewer steps")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        checks = explore(arguments.examples, arguments.steps, arguments.seed, shrink=arguments.shrink)
    print("No rule was broken. How often each was put to the test:")
    for name, count in sorted(checks.items()):
        print(f"  {name:32}{count:9,}")


if __name__ == "__main__":
    main()
