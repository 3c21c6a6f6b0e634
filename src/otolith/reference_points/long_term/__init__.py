"""The long-term simulation behind ICES's reference points, as EqSim does it. It works on plain arrays, not on a fit.

| Module | Job |
|---|---|
| `conditions` | Years of biology and selectivity, to resample |
| `recruitment` | A stock-recruit curve for each replicate, and deviations about it |
| `noise` | Autocorrelated series, and the error in advice |
| `simulation` | The stock, fished at each target F for many years |
| `readings` | Fmsy, its range, and the F at which risk reaches a level |
"""
