# Six sensors around a warehouse, with a synthetic recording from make.py. From the project's root:
#   annealnet replay examples/recording/topology.yaml --ranges examples/recording/ranges.csv --window 0.25
agents: sensors.csv
links: ring
problem: {learn_offset: true}
floor_plan: {image: plan.svg, extent: [[-2, 22], [-3, 15]]}
