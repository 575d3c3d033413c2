"""`srda-kz fetch`."""

import argparse

from srda_kz._benchmark.sources import FETCHERS, canonical_name
from srda_kz._cli.arguments import add_data_home

ABOUT = "download data sets into the data home"
EXAMPLES = "srda-kz fetch mnist usps"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names",
        nargs="+",
        type=canonical_name,
        choices=FETCHERS,
        metavar="NAME",
        help=", ".join(FETCHERS),
    )
    add_data_home(parser.add_argument)


def run(args: argparse.Namespace) -> None:
    for name in args.names:
        bunch = FETCHERS[name](data_home=args.data_home)
        print(f"{name} is ready: {len(bunch.target)} rows, {bunch.data.shape[1]} features")
