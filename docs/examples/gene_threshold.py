"""When does a gene's product cross a threshold, and how precise is that timing?"""

import sbmlbound as sb

model = sb.load("three_stage_gene")
threshold = "protein >= 100"

print(sb.mfpt(model, until=threshold))
print(sb.quantile(model, until=threshold, level=0.9))

# A promoter that flickers ten times as fast is open just as often, but keeps better time.
for promoter in (model, model.set(k_on=5, k_off=10)):
    noise = sb.variance(promoter, until=threshold).coefficient_of_variation
    print(f"k_on = {float(promoter.parameters['k_on'])}: coefficient of variation about {noise.upper:.2f}")

sb.cdf(model, until=threshold, times="0:20:41", plot="gene_threshold.png")
