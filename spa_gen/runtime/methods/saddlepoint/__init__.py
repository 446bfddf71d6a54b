"""method="saddlepoint": the textbook approximations."""
