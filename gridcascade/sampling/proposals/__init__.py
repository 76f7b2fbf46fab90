"""The proposals of importance sampling. Each offers `chances`, as `mixture.Proposal` asks."""
