"""The verbs `select`, `fit` and `compare`, and the one table of methods behind them."""
