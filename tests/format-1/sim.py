import os

count = 0


def f(theta, rng):
    global count
    count += 1
    if count > int(os.environ.get("INTERRUPT_AFTER", 10**9)):
        raise KeyboardInterrupt
    if log := os.environ.get("CALLS"):
        with open(log, "a") as file:
            file.write("call\n")
    return float(rng.random() < theta["p"])
