"""The solver and bound of the serial supply chain."""

from exact.registry import Solver
from exact.serial.bounds import single_stage
from exact.serial.solution import SerialSolution

SOLVER = Solver(SerialSolution, {"single-stage": single_stage})
