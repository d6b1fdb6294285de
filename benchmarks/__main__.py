"""Run every benchmark, or those named, on an otherwise idle machine."""

import argparse
import importlib
import os
import pkgutil
import platform
from pathlib import Path

import mne

from ._measure import MissingData


def main():
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [module.name for module in modules if not module.name.startswith("_")]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, as a check")
    args = parser.parse_args()
    if unknown := set(args.names) - set(known):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    mne.set_log_level("error")
    print(f"{os.cpu_count()} cores, {platform.machine()}, MNE {mne.__version__}")
    for name in args.names or known:
        try:
            importlib.import_module(f".{name}", __package__).run(args.quick)
        except MissingData as reason:
            print(f"\n{name} was not run: it {reason}")


if __name__ == "__main__":
    main()
