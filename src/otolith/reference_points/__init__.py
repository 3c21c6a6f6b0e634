"""The reference points of a fit. `procedure` takes these steps in order, and each adds to a table of `points`.

| Module | Job |
|---|---|
| `equilibrium` | Per-recruit points, and MSY points without noise |
| `biomass_limits` | The stock-recruit pattern; Blim and Bpa |
| `inputs` | From a fit to the arrays of the simulation in `long_term` |
| `simulated` | Flim, MSY Btrigger, Fp05, and Fmsy and its range under their caps |
| `recent` | Fmsy if recent poor recruitment were to last |
| `statements`, `exhibits` | The warnings; the tables and plots |
"""
