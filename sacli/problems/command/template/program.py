"""An example program. In any language: read a request, seed, write `size` draws on one line, flush, repeat."""

import json
import random
import sys


def overflows(rate: float, capacity: int) -> bool:
    """Whether more than `capacity` customers arrive within an hour."""
    return sum(random.expovariate(rate) for _ in range(capacity + 1)) < 1


for line in sys.stdin:
    request = json.loads(line)  # {"theta": {"rate": 7.5}, "size": 100, "seed": 123, "args": {"capacity": 12}}
    random.seed(request["seed"])
    draws = [overflows(request["theta"]["rate"], request["args"]["capacity"]) for _ in range(request["size"])]
    print(json.dumps(draws), flush=True)
