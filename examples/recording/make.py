"""Writes this folder's synthetic recording: a forklift on a loop, and a visitor who passes through.

Every range reads 0.3 m long, with 5 cm of noise. Some readings are missing, and a few are garbage.
"""

from pathlib import Path

import numpy as np

SENSORS = {"a1": (0, 0), "a2": (10, -1), "a3": (20, 0), "a4": (20, 12), "a5": (10, 13), "a6": (0, 12)}
OFFSET, NOISE, PERIOD, SECONDS = 0.3, 0.05, 0.25, 20


def targets(time):
    turn = 2 * np.pi * time / SECONDS
    yield "forklift", (10 + 7 * np.cos(turn), 6 + 3.5 * np.sin(2 * turn))
    if 5 <= time < 15:
        yield "visitor", (1.5 * time - 5, 12 - 0.1 * time)


def main():
    rng = np.random.default_rng(1)
    ranges, truth = ["time,sensor,target,range"], ["time,target,x,y"]
    for start in np.arange(0, SECONDS, PERIOD):
        truth += [f"{start:g},{target},{x:.3f},{y:.3f}" for target, (x, y) in targets(start)]
        for slot, (sensor, position) in enumerate(SENSORS.items()):
            time = start + 0.004 * slot
            for target, point in targets(time):
                reading = f"{np.hypot(*np.subtract(point, position)) + OFFSET + rng.normal(0, NOISE):.3f}"
                if rng.random() < 0.01:
                    reading = rng.choice(["", "NaN", "-4500", "1.7e9"])
                if rng.random() > 0.05:
                    ranges.append(f"{time:.3f},{sensor},{target},{reading}")
    sensors = ["sensor,x,y", *(f"{name},{x},{y}" for name, (x, y) in SENSORS.items())]
    for name, lines in {"sensors": sensors, "ranges": ranges, "truth": truth}.items():
        Path(__file__).with_name(f"{name}.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
