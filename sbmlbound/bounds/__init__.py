"""From a question to candidate proofs. Nothing here is trusted: `certificate` checks all of it."""
