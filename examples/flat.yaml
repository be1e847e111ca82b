# A phone and a key ring in a flat, located from the strength of their Bluetooth signals at seven receivers.
# The readings are made up, in dBm, with 4 dB of noise. Each beacon's power and the path loss are learned.
agents:
  hall: {position: [0.3, 3.5], rssi: {phone: -79, keys: -81}}
  kitchen: {position: [1, 0.3], rssi: {phone: -80, keys: -72}}
  table: {position: [4.5, 2.5], rssi: {phone: -72, keys: -79}}
  sofa: {position: [8.7, 0.5], rssi: {phone: -75, keys: -93}}
  desk: {position: [8.5, 6.7], rssi: {phone: -69, keys: -94}}
  bed: {position: [4.5, 6.8], rssi: {phone: -69, keys: -88}}
  bath: {position: [0.5, 6.5], rssi: {phone: -82, keys: -90}}
truth: {phone: [7, 5], keys: [2, 1.5]}
problem:
  region: [[0, 9], [0, 7]]  # the flat's walls
