"""The default density forest, which stacks marginals, lattice trees and Gaussian mixtures."""
