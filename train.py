"""Train an agent and compare it with Lambert-Strict. The same command as `lsched train`."""

import sys

from lsched_agents.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
