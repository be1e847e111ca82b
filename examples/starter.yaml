# Four range sensors in the corners of a room, and a tag at (3, 2).
# Each agent is a process of its own, which knows only its own entry and talks only to its neighbours.
#   annealnet run examples/starter.yaml
#   annealnet run examples/starter.yaml --observe   # stays up, with a live map
agents:
  a:
    position: [0, 0]      # two or three coordinates, in any unit
    ranges: {tag: 3.62}   # the measured distance to each target that it hears, in the same unit
    sigma: 0.05           # the usual error of a range; it may be left out
  b: {position: [8, 0], ranges: {tag: 5.36}, sigma: 0.05}
  c: {position: [8, 6], ranges: {tag: 6.43}, sigma: 0.05}
  d: {position: [0, 6], ranges: {tag: 4.98}, sigma: 0.05}

# Who talks to whom: a shape, {radius: 10}, or a list of pairs such as [[a, b], [b, c], [c, d]].
links: ring

problem:
  loss: squared   # cauchy passes over a wild reading

# For scoring and for the map. The agents never see it.
truth: {tag: [3, 2]}
