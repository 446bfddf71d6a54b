import argparse
import warnings

from benchmarks.real_books import PARTS, run

parser = argparse.ArgumentParser(prog="python -m benchmarks.real_books")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {' '.join(PARTS)}")
parser.add_argument("--shrink", type=int, default=1, metavar="K", help="divide the rows by K")
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"no part is called {', '.join(unknown)}")
warnings.simplefilter("ignore", RuntimeWarning)
run(options.parts or PARTS, options.shrink)
