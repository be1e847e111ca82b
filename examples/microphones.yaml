# A hand clap among five microphones, located from the times at which it reached them.
# The times are made up, in seconds on a clock that the microphones share. Nobody knows when the hands met.
agents:
  door: {position: [0, 0], arrivals: {clap: 12.05190}, sigma: {arrivals: 0.0001}}
  window: {position: [9, 0.5], arrivals: {clap: 12.04466}, sigma: {arrivals: 0.0001}}
  stage: {position: [8.5, 7], arrivals: {clap: 12.04034}, sigma: {arrivals: 0.0001}}
  piano: {position: [0.5, 6.5], arrivals: {clap: 12.04693}, sigma: {arrivals: 0.0001}}
  lamp: {position: [4, -1], arrivals: {clap: 12.04715}, sigma: {arrivals: 0.0001}}
truth: {clap: [6, 4.5]}
problem:
  speed: 343  # of sound, in metres a second
