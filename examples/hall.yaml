# A hall that surveys itself: three sensors know where they are, and seven find out from their distances.
#   annealnet simulate examples/hall.yaml --save-positions sensors.csv
agents:
  door: {position: [0, 0]}
  stage: {position: [30, 0]}
  exit: {position: [0, 18]}
  n1: {survey: {door: 20.18, exit: 9.96}, ranges: {cart: 12.18}}
  n2: {survey: {stage: 20.57, exit: 20.00, n1: 9.96}, ranges: {cart: 13.43}}
  n3: {survey: {stage: 17.01, n1: 19.55, n2: 9.56}}
  s1: {survey: {door: 10.47, stage: 19.57, exit: 20.35, n1: 17.04, n2: 19.90}, ranges: {cart: 6.48}}
  s2: {survey: {door: 20.01, stage: 10.03, n1: 19.31, n2: 17.00, n3: 18.65, s1: 9.46}, ranges: {cart: 7.81}}
  m1: {survey: {door: 11.37, exit: 11.43, n1: 8.95, n2: 15.80, s1: 9.20, s2: 15.22}, ranges: {cart: 7.67}}
  m2: {survey: {stage: 11.68, n1: 15.03, n2: 9.74, n3: 11.31, s1: 13.98, s2: 7.76, m1: 15.03}, ranges: {cart: 8.42}}
truth: {cart: [14, 6]}
