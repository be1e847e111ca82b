# The same fit as topology.yaml, but each call looks at only 16 of a site's rows, so the objective is noisy.
seed: 1
agents:
  a: {params: {data: a.csv, batch: 16, seed: 1}}
  b: {params: {data: b.csv, batch: 16, seed: 2}}
  c: {params: {data: c.csv, batch: 16, seed: 3}}
  d: {params: {data: d.csv, batch: 16, seed: 4}}
  e: {params: {data: e.csv, batch: 16, seed: 5}}
links: ring
truth: {x: [1, 2, -3, 0.5]}
problem:
  kind: python
  objective: model.py:make
  vectorized: true
  region: [[-10, 10], [-10, 10], [-10, 10], [-10, 10]]
