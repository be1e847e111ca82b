# The numerical example of Swenson, Kar, Poor and Moura, run with the paper's own recursion.
# The paper prints no coordinates: this layout is a fit to its Table I and to its local minimum near (0.8, 0.3).
# docs/paper.md explains c_alpha and first_round.
# Every agent starts in the local minimum. With this seed they escape it; about one seed in twelve (1, for example)
# is still there at the end. `annealnet figures examples/paper.yaml` gives the paper's table and figures.
seed: 2
agents:
  s1: {position: [-0.6, 0.3], ranges: {target: 1.486606875}}
  s2: {position: [-1.0, 0.1], ranges: {target: 1.664331698}}
  s3: {position: [-0.9, -0.3], ranges: {target: 1.392838828}}
  s4: {position: [-0.6, 0.9], ranges: {target: 1.972308292}}
  s5: {position: [0.7, -0.1], ranges: {target: 0.761577311}}
links: ring
truth: {target: [0.4, -0.8]}
problem: {kind: ranging, loss: paper, region: [[-3, 3], [-3, 3]]}
method:
  name: paper
  c_alpha: 8
  c_beta: 0.3
  tau_beta: 0.25
  c_gamma: 1
  first_round: 8
  rounds: 10000
  start: [0.8, 0.3]
