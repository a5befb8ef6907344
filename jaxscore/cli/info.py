"""`jaxscore info`."""

import json
from argparse import Namespace

from jaxscore.backend.report import info


def run(arguments: Namespace) -> int:
    """Prints the versions, the devices and the state of the fast path."""
    print(json.dumps(info(), indent=2) if arguments.json else info())
    return 0
