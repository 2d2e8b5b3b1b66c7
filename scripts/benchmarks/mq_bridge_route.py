"""Runs the mq-bridge route in a JSON file. Python only starts it: requests stay in its Rust core."""

import sys

from mq_bridge import Route

Route.from_file(sys.argv[1]).run()
