"""The paper's rules: one cut for everyone, its demand, its exact value and its guarantee."""
