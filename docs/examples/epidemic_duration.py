"""How long does an epidemic last, and how does that depend on the infection rate?"""

import sbmlbound as sb

model = sb.load("sir")

print(sb.mfpt(model, until="infected == 0"))
print(sb.probability(model, until="recovered >= 50", before="infected == 0"))

# It lasts longest at a middling rate, where it neither dies out at once nor burns through.
durations = sb.scan(model, until="infected == 0", vary={"k_infect": [0.1, 0.2, 0.3, 0.4, 0.8]})
print(durations.to_frame())
