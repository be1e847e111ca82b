# Five sites fit y = w0 + w1 x1 + w2 x2 + w3 x3 together, and none shows its rows to another.
# A third of the rows follow a different plane. Least squares lands between the two, and sites d and e, each on its
# own, would choose the wrong one.
seed: 1
agents:
  a: {params: {data: a.csv}}
  b: {params: {data: b.csv}}
  c: {params: {data: c.csv}}
  d: {params: {data: d.csv}}
  e: {params: {data: e.csv}}
links: ring
truth: {x: [1, 2, -3, 0.5]}
problem:
  kind: python
  objective: model.py:make
  vectorized: true
  region: [[-10, 10], [-10, 10], [-10, 10], [-10, 10]]
