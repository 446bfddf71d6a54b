"""Models as users declare them: families, the expression language and spec files."""
