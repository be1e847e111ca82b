# Six wireless links on one channel choose their transmit powers, from 0 to 100 mW, for the best total rate less the
# price of power. Each receiver knows only the (made-up) gains from the six transmitters to itself.
# The best plan switches two links off. Descent from full power ends at a worse one.
seed: 1
agents:
  r0: {params: {link: 0, gains_db: [-80, -103, -104, -103, -109, -101]}}
  r1: {params: {link: 1, gains_db: [-98, -84, -92, -95, -104, -103]}}
  r2: {params: {link: 2, gains_db: [-103, -91, -80, -68, -108, -108]}}
  r3: {params: {link: 3, gains_db: [-100, -93, -90, -84, -108, -107]}}
  r4: {params: {link: 4, gains_db: [-109, -104, -107, -109, -86, -105]}}
  r5: {params: {link: 5, gains_db: [-102, -108, -110, -111, -104, -86]}}
links: ring
problem:
  kind: python
  objective: model.py:make
  region: [[0, 100], [0, 100], [0, 100], [0, 100], [0, 100], [0, 100]]
