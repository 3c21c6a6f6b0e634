"""Carrying a stock forward in time. A forecast, an operating model and a manager's view of it all do so here.

| Module | Job |
|---|---|
| `population` | What every kind of stock can do: start, be fished, advance a year and be observed |
| `by_age`, `by_delay_difference`, `by_production` | The three kinds, with any number of draws at once |
| `delta_method` | The median path of a production stock, with its errors by formula and not from draws |
| `history`, `outlook`, `stock_recruit` | What an age-structured fit says of the past, and so of the future |
| `draws` | Random draws of a fit's estimates |
| `harvest_rule` | From stock size to F |
| `targets`, `forecast` | The F that meets a year's target, and year after year of that |
"""
