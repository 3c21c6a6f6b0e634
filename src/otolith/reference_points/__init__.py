"""The reference points of a fit. `procedure` takes these steps in order, and each enters its points in a `ledger`.

| Module | Job |
|---|---|
| `equilibrium`, `deterministic` | Per-recruit points, and MSY points without noise |
| `inputs`, `yield_scan` | From a fit to the long-term simulation, and yield against F |
| `stock_type`, `biomass_limits` | The stock-recruit pattern; Blim and Bpa |
| `simulated` | Flim, MSY Btrigger, Fp05, and Fmsy and its range under their caps |
| `recent` | Fmsy if recent poor recruitment were to last |
| `exhibits` | The tables and plots |
"""
