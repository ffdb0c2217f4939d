"""Which parameters control an answer: two proofs for each, at values 1% to either side."""
