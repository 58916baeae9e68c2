import argparse
import sys

from tests.public_data.fetch import fetch
from tests.public_data.manifest import DATA, read_manifest

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.public_data", description=f"Fetch the test data into {DATA}.")
    parser.add_argument("folders", nargs="*", metavar="FOLDER", help="the default is all")
    sys.exit(0 if fetch(read_manifest(), DATA, parser.parse_args().folders) else 1)
