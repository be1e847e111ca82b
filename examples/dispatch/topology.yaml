# Power plants meet a demand at the least cost, under private constraints. Each plant's (made-up) costs and limits stay
# with it, and only the utility knows the demand. Valve points put a kinked well every 50 to 100 MW along each axis.
# At the optimum, all plants but one run at a valve point or a limit.
agents:
  north: {params: {axis: 0, limits: [100, 480], fuel: [520, 7.9, 0.0016], valves: [280, 95]}}
  east: {params: {axis: 1, limits: [80, 390], fuel: [330, 7.8, 0.0021], valves: [210, 74]}}
  south: {params: {axis: 2, limits: [60, 260], fuel: [250, 7.7, 0.0034], valves: [160, 52]}}
  utility: {params: {demand: 790}}
links: ring
problem:
  kind: python
  objective: model.py:make
  vectorized: true
  region: [[0, 500], [0, 500], [0, 500]]
