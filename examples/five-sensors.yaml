# Five range sensors along a corridor, and a target at (12, 7). Distances are in metres.
# The ranges also nearly fit a point on the far side of the corridor, and descent from the sensors' centre ends there.
seed: 1
agents:
  s1: {position: [0, 0], ranges: {target: 13.92}, sigma: 0.05}
  s2: {position: [5, -3], ranges: {target: 12.17}, sigma: 0.05}
  s3: {position: [11, 1], ranges: {target: 6.10}, sigma: 0.05}
  s4: {position: [16, -2], ranges: {target: 9.82}, sigma: 0.05}
  s5: {position: [21, 1], ranges: {target: 10.86}, sigma: 0.05}
links: ring
truth: {target: [12, 7]}
