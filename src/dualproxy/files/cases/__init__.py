"""Cases of every format. Each reader makes `CaseMatrices`, and `converter` makes the network."""
