"""A live tellurium model, with a parameter changed after it was loaded. Needs the extra `tellurium`."""

import tellurium as te

import sbmlbound as sb

runner = te.loada("""
    substanceOnly species mRNA = 10
    decay: mRNA => ; k_decay * mRNA
    k_decay = 0.1
""")
runner.k_decay = 0.5

bound = sb.mfpt(runner, until="mRNA == 0", rtol=1e-6)
print(bound)

# With n molecules left, the next one goes after 1 / (n k) on average.
print("closed form:", sum(1 / (n * 0.5) for n in range(1, 11)))
