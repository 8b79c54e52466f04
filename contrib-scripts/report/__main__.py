"""Draws a Delta cache as one self-contained HTML page."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from report import page
from report.units import Money

try:
    import psycopg

    from report import readings
except ModuleNotFoundError as missing:
    sys.exit(f"delta-report: {missing}. On Debian, install python3-psycopg.")

MAX_PRICE = 1e12


def price(text: str) -> float:
    if not 0 <= float(text) <= MAX_PRICE:
        raise ValueError(text)
    return float(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="delta-report", usage="%(prog)s [OPTION]... --output FILE CONNINFO",
        description=__doc__,
    )
    parser.add_argument(
        "conninfo", metavar="CONNINFO", help="the cache's database: a name, URI or key=value pairs"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", required=True,
        help="where to write the page; - is standard output",
    )
    parser.add_argument(
        "--price", type=price, help="what a gigabyte costs on a link whose byte_cost is 1"
    )
    parser.add_argument(
        "--currency", metavar="SIGN", default="$", help="the sign for --price; default: $"
    )
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    try:
        cache = readings.read(arguments.conninfo)
        html = page.render(cache, Money(arguments.price, arguments.currency)).encode()
        if arguments.output == "-":
            sys.stdout.buffer.write(html)
        else:
            Path(arguments.output).write_bytes(html)
    except UnicodeEncodeError:
        sys.exit("delta-report: an argument is not text in this locale's encoding")
    except (psycopg.Error, readings.NoCache, OSError) as error:
        sys.exit(f"delta-report: {str(error).rstrip()}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
