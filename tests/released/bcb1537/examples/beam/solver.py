"""A stand-in for a compiled solver: inputs on the command line, the result on stdout."""

import sys

LENGTH, WIDTH, ROOT_DEPTH = 2.0, 0.05, 0.12  # metres
ELEMENTS = 2000
POISSON, SHEAR_FACTOR = 0.3, 5 / 6

load, modulus, taper = (float(argument) for argument in sys.argv[1:])
force, young = 1e3 * load, 1e9 * modulus
shear = SHEAR_FACTOR * young / (2 + 2 * POISSON)

metres = 0.0
for element in range(ELEMENTS):
    along = (element + 0.5) / ELEMENTS
    depth = ROOT_DEPTH * (1 - (1 - taper) * along)
    bending = (LENGTH * (1 - along)) ** 2 / (young * WIDTH * depth**3 / 12)
    metres += force * (bending + 1 / (shear * WIDTH * depth)) * LENGTH / ELEMENTS

print(f"Timoshenko beam with {ELEMENTS} elements")
print(f"deflection = {1e3 * metres}")
