"""Portfolio files: a company's lines and what joins them. Nothing in one is executed."""
