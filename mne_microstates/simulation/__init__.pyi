from ._cohort import Cohort, simulate_cohort
from ._dynamics import GatedOscillation, WilsonCowan
from ._maps import network_maps
from ._markov import markov_sequence
from ._random_walk import random_walk_sequence
from ._simulate import Simulation, simulate, simulate_eeg

__all__ = [
    "Cohort",
    "GatedOscillation",
    "Simulation",
    "WilsonCowan",
    "markov_sequence",
    "network_maps",
    "random_walk_sequence",
    "simulate",
    "simulate_cohort",
    "simulate_eeg",
]
