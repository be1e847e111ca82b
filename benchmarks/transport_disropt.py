"""One rank of the DISROPT run in transport.py. Rank 0 prints the seconds that the iterations took.

The gradient is written by hand and bypasses DISROPT's checks of its input, which is as quick as DISROPT gets.
"""

import json
import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import SubgradientMethod
from disropt.functions import AbstractFunction
from disropt.problems import Problem
from mpi4py import MPI


class RangeError(AbstractFunction):
    """(|x - position| - distance)^2"""

    def __init__(self, position, distance):
        self.position, self.distance = np.reshape(position, (2, 1)), distance
        self.input_shape, self.output_shape = (2, 1), (1, 1)
        super().__init__()

    def subgradient(self, x):
        offset = x - self.position
        return 2 * (1 - self.distance / np.linalg.norm(offset)) * offset


sensors, rounds = json.loads(sys.argv[1]), int(sys.argv[2])
rank, size = MPI.COMM_WORLD.Get_rank(), MPI.COMM_WORLD.Get_size()
ring = [(rank - 1) % size, (rank + 1) % size]
weights = [1 / 3 if other in (rank, *ring) else 0.0 for other in range(size)]
agent = Agent(in_neighbors=ring, out_neighbors=ring, in_weights=weights)
agent.set_problem(Problem(RangeError(*sensors[rank])))
method = SubgradientMethod(agent, np.array([[0.8], [0.3]]))
method.run(iterations=10)  # opens the connections
MPI.COMM_WORLD.Barrier()
began = time.perf_counter()
method.run(iterations=rounds, stepsize=lambda k: 1 / (k + 8))
seconds = time.perf_counter() - began
assert np.isfinite(method.get_result()).all()
if rank == 0:
    print(seconds)
